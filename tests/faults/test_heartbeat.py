"""An outage is visible from outside: the heartbeat stops, and /readyz?writes=true fails."""

import time

import psutil
import pytest

from glucast.store.keys import ALL_SHARDS, PatientKeys
from tests.support.instances import eventually, reading
from tests.support.monitor import logged, writable
from tests.support.redis_servers import HANG_GUARD_SECONDS, RedisCluster, unused_port

pytestmark = pytest.mark.slow


def test_an_instance_beats_once_at_start_and_another_worker_takes_over(serve, monitor):
    url = monitor.settings["heartbeat_url"]
    instance = serve(heartbeat_url=url, workers=2, webhook_allowed_networks="")
    eventually(lambda: monitor.beats)
    time.sleep(3)
    assert monitor.beats == ["/url-secret"]

    for pid in instance.worker_ids():
        psutil.Process(pid).kill()
    eventually(lambda: len(monitor.beats) == 2)


def test_a_monitor_that_fails_is_logged_without_its_url_and_called_again(serve, monitor):
    monitor.status = 500
    instance = serve(**monitor.settings)
    eventually(lambda: instance.metric("glucast_heartbeats_total", outcome="failed") >= 2)
    assert logged(instance, "heartbeat", "answered 500")
    assert "url-secret" not in instance.log_path.read_text()


def test_an_unusable_url_stops_the_start(serve):
    instance = serve(wait=False, heartbeat_url="monitor.example/url-secret")
    assert instance.process.wait(HANG_GUARD_SECONDS) == 1
    assert instance.log_path.read_text().startswith("error: GLUCAST_HEARTBEAT_URL: must be")


def test_it_is_withheld_for_as_long_as_redis_refuses_writes(serve, start_redis, monitor):
    redis = start_redis()
    instance = serve(redis_url=redis.url, **monitor.settings)
    for reason, fault, mend in (
        ("memory limit", "CONFIG SET maxmemory 1", "CONFIG SET maxmemory 0"),
        ("READONLY", f"REPLICAOF 127.0.0.1 {unused_port()}", "REPLICAOF NO ONE"),
    ):
        monitor.await_beat()
        assert writable(instance)
        redis.client.execute_command(*fault.split())
        assert reason in instance.http.get("/readyz?writes=true").json()["detail"]
        assert instance.http.get("/readyz").status_code == 200
        assert instance.metric("glucast_store_writable") == 0
        monitor.assert_withheld(instance, reason)
        redis.client.execute_command(*mend.split())

    redis.kill()
    assert not writable(instance)
    redis.start()
    monitor.await_beat()
    assert instance.metric("glucast_store_writable") == 1
    assert instance.metric("glucast_store_data_lost") == 0


def test_a_failed_snapshot_is_named_as_a_disk_fault(serve, start_redis, monitor):
    redis = start_redis(save="3600 1")
    instance = serve(redis_url=redis.url, **monitor.settings)
    monitor.await_beat()
    (redis.folder / "dump.rdb").mkdir()
    redis.client.bgsave()
    monitor.assert_withheld(instance, "disk")
    assert instance.metric("glucast_store_failures_total", cause="disk")


def test_one_lost_primary_of_a_cluster_is_an_outage(serve, start_redis, monitor):
    cluster = RedisCluster(start_redis, replicas=False)
    instance = serve(redis_url=cluster.url, **monitor.settings)
    monitor.await_beat()
    cluster.primaries[1].kill()
    assert not writable(instance)
    monitor.assert_withheld(instance, "Redis")
    cluster.primaries[1].start()
    monitor.await_beat()


@pytest.mark.parametrize("queue", ["timers", "outbox"])
def test_it_is_withheld_while_work_is_late(serve, start_redis, monitor, queue):
    redis = start_redis()
    instance = serve(redis_url=redis.url, **monitor.settings)
    monitor.await_beat()
    # Taking work needs ZREM, and a test write does not.
    redis.client.execute_command("ACL", "SETUSER", "default", "-zrem")
    redis.client.zadd(getattr(ALL_SHARDS[0], queue), {"p:m": (time.time() - 60) * 1000})
    monitor.assert_withheld(instance, queue)
    assert writable(instance)
    redis.client.execute_command("ACL", "SETUSER", "default", "+zrem")
    monitor.await_beat()


def test_it_is_withheld_while_a_timer_fails(serve, start_redis, monitor):
    redis, keys = start_redis(), PatientKeys("p")
    instance = serve(redis_url=redis.url, **monitor.settings)
    instance.call("POST", "/v1/patients/p/readings", reading(120))
    redis.client.hset(keys.patient, "settings", "{")
    redis.client.zadd(keys.shard.timers, {"p": time.time() * 1000})
    monitor.assert_withheld(instance, "timers is failing")
    assert instance.metric("glucast_background_faults_total")
