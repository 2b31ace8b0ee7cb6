"""Following stand-ins from a service whose clock the test moves."""

from glucast.sources.poller import LEASE_MS
from tests.support.service import wait_until


def follow(service, stand_in, patient="p", **fields):
    """Adds the source, and returns it as listed after its first poll."""
    added = service.call("POST", "/sources", stand_in.source | fields, patient=patient)
    wait_for_polls(service)
    listed = service.call("GET", "/sources", patient=patient)
    return next(each for each in listed if each["id"] == added["id"])


def wait_for_polls(service):
    """Until no poll is due or under way."""
    now_ms = service.clock()
    wait_until(lambda: all(now_ms < due != now_ms + LEASE_MS for due in service._due_ms("polls")))


def next_poll(service):
    """Moves the clock to the next poll and lets it run. Returns the seconds that passed."""
    before_ms = service.clock()
    service.pass_time(min(service._due_ms("polls")))
    wait_for_polls(service)
    return (service.clock() - before_ms) / 1_000
