from contextlib import ExitStack

from glucast.actions import streams
from tests.support.service import bearer, running_service, wait_until
from tests.support.streams import open_stream


def test_it_gives_the_forecast_now_and_after_a_write_to_another_worker(start_service):
    first = start_service(db=1)
    second = start_service(db=1, clock=first.clock)
    first.post_values(120, 110)
    with open_stream(first, headers=bearer(first.token("read"))) as events:
        assert events.reply.headers["content-type"] == "text/event-stream"
        assert events.forecast() == first.call("GET", "/forecast")
        low = second.live(60)
        assert events.forecast() == low
        second.call("POST", f"/alarms/{low['alarm']['id']}/ack")
        assert events.forecast()["alarm"]["acknowledged"]


def test_going_stale_is_a_change_and_a_new_token_is_none(service):
    service.post_values(110, 108)
    with open_stream(service, params={"unit": "mmol/L"}) as events:
        assert events.forecast() == service.call("GET", "/forecast", unit="mmol/L")
        service.token("read")
        service.clock.advance(21)
        assert events.forecast()["status"] == "stale"


def test_a_quiet_stream_shows_that_it_is_alive(service, monkeypatch):
    monkeypatch.setattr(streams, "_CONFIRM_SECONDS", 0)
    service.post_values(110)
    with open_stream(service) as events:
        events.forecast()
        assert next(events.lines) == ": no change"


def test_it_ends_with_its_token_and_with_its_patient(service):
    service.post_values(110)
    token = service.call("POST", "/tokens", {"scopes": ["read"]})
    with open_stream(service, headers=bearer(token["token"])) as own, open_stream(service) as admin:
        assert own.forecast() == admin.forecast()
        service.call("DELETE", f"/tokens/{token['id']}")
        service.live(100)
        assert own.rest() == [": ended: authorization: the token is unknown or revoked"]
        assert admin.forecast()["current"]["value"] == 100
        service.call("DELETE")
        assert admin.rest() == [": ended: patient: there is no 'p'"]


def test_it_is_refused_as_a_poll_would_be(service):
    service.post_values(110)
    for status, patient, token in ((403, "p", service.token("write")), (401, "p", "nobody")):
        with open_stream(service, patient, headers=bearer(token)) as events:
            assert events.reply.status_code == status
    with open_stream(service, "absent") as events:
        assert events.reply.status_code == 404


def test_its_limits_count_only_open_streams(start_service, monkeypatch):
    monkeypatch.setattr(streams, "MAX_FOR_ONE_TOKEN", 1)
    service = start_service(max_streams=2)
    service.post_values(110)
    own = bearer(service.token("read"))

    def status(stack, **options):
        return stack.enter_context(open_stream(service, **options)).reply.status_code

    with ExitStack() as stack:
        statuses = [status(stack, headers=each) for each in (own, own, {}, {})]
        assert statuses == [200, 429, 200, 503]
    with ExitStack() as stack:
        wait_until(lambda: status(stack, headers=own) == 200)


def test_a_server_that_stops_ends_its_streams(service, redis_url):
    service.post_values(110)
    with ExitStack() as running:
        other = running.enter_context(running_service(redis_url))
        with service.http.stream("GET", f"{other.url}/v1/patients/p/stream") as reply:
            running.close()
            assert reply.read().endswith(b": ended: the service is stopping\n\n")
