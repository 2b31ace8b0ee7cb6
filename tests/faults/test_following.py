"""Following a source with real processes, on the real clock."""

import time

import pytest

from glucast.engine.times import system_clock
from tests.support.instances import eventually
from tests.support.nightscout_site import NightscoutSite
from tests.support.redis_servers import RedisCluster

pytestmark = pytest.mark.slow

SOURCES = "/v1/patients/p/sources"


@pytest.fixture
def site():
    with NightscoutSite(system_clock) as site:
        yield site


def test_another_instance_takes_over_a_poll_whose_worker_was_killed(
    serve, start_redis, receiver, site
):
    shared = {"redis_url": start_redis().url, "secret_key": "one key for both"}
    victim = serve(**shared)
    victim.hook(receiver)

    def hang_after_the_trial(_):
        site.hanging = True

    site.fault = hang_after_the_trial
    victim.call("POST", SOURCES, site.source)
    eventually(lambda: len(site.requests) == 2)
    victim.kill()
    site.fault, site.hanging = None, False
    site.add(50)
    killed = time.monotonic()
    survivor = serve(**shared)

    eventually(lambda: receiver.requests)
    assert time.monotonic() - killed < 60
    assert receiver.heard(1) == ["raised urgent_low"]
    assert site.secret not in victim.log_path.read_text() + survivor.log_path.read_text()


def test_the_key_made_in_the_data_folder_outlasts_a_kill_and_nothing_there_is_readable(serve, site):
    instance = serve()
    instance.call("POST", SOURCES, site.source)
    instance.kill()
    site.add(123)
    instance.start()

    eventually(lambda: instance.call("GET", SOURCES)[0]["status"] == "ok")
    files = [path for path in instance.data_dir.rglob("*") if path.is_file()]
    assert any(site.url.encode() in path.read_bytes() for path in files)
    assert not any(site.secret.encode() in path.read_bytes() for path in files)


def test_a_source_is_followed_and_erased_on_a_cluster(serve, start_redis, site):
    cluster = RedisCluster(start_redis)
    instance = serve(redis_url=cluster.url)
    site.add(123)
    site.treat(5, insulin=2)
    instance.call("POST", SOURCES, site.source)

    eventually(lambda: instance.call("GET", SOURCES)[0]["status"] == "ok")
    assert [each["value"] for each in instance.call("GET", "/v1/patients/p/events")] == [2]
    instance.call("DELETE", "/v1/patients/p")
    assert not any(
        node.client.keys(f"*:{end}") for node in cluster.primaries for end in ("p", "polls")
    )
