import itertools
from concurrent.futures import ThreadPoolExecutor, as_completed

import pytest

from tests.support.instances import eventually, reading
from tests.support.load import Load
from tests.support.service import bearer

pytestmark = pytest.mark.slow


def assert_retry_later(reply, status=503, cause=""):
    assert reply.status_code == status, reply.text
    assert int(reply.headers["retry-after"]) > 0
    assert cause in reply.json()["detail"]


def test_restarting_redis_and_emptying_its_script_cache_lose_nothing(serve, start_redis, receiver):
    redis = start_redis()
    instance = serve(redis_url=redis.url)
    with Load([instance], receiver) as load:
        load.run_on()
        redis.kill()
        eventually(lambda: load.refusals)
        redis.start()
        load.run_on()
        redis.client.script_flush()
        load.run_on()
    load.assert_nothing_lost(instance)


def test_connections_that_redis_closed_fail_no_request(serve, start_redis):
    redis = start_redis()
    instance = serve(redis_url=redis.url)
    for minutes_ago in range(5):
        assert instance.post("p", reading(120, minutes_ago)).status_code == 200
        assert redis.client.client_kill_filter(_type="normal", skipme=True) > 0


@pytest.mark.parametrize(("fail", "mend"), [("kill", "start"), ("hang", "resume")])
def test_a_redis_that_is_down_or_hung_gives_503_until_it_is_back(serve, start_redis, fail, mend):
    redis = start_redis()
    instance = serve(redis_url=redis.url, redis_timeout_seconds=2)
    instance.call("POST", "/v1/patients/p/readings", reading(120))

    getattr(redis, fail)()
    assert_retry_later(instance.post("p", reading(121)), cause="Redis")
    for path in ("/v1/patients/p/forecast", "/v1/patients", "/readyz"):
        assert_retry_later(instance.http.get(path), cause="Redis")
    assert instance.http.get("/healthz").status_code == 200
    assert instance.metric("glucast_shards_unreachable") == 64
    assert instance.metric("glucast_store_failures_total") > 0

    getattr(redis, mend)()
    instance.call("GET", "/readyz")
    assert instance.call("GET", "/v1/patients/p/forecast")["status"] == "ok"
    assert instance.metric("glucast_shards_unreachable") == 0


def test_the_service_starts_before_redis_and_becomes_ready_with_it(serve, start_redis):
    redis = start_redis()
    redis.kill()
    instance = serve(redis_url=redis.url)
    assert_retry_later(instance.http.get("/readyz"))
    redis.start()
    instance.call("GET", "/readyz")
    assert instance.post("p", reading(120)).status_code == 200


def test_a_full_redis_refuses_whole_writes_and_loses_nothing(serve, start_redis, receiver):
    redis = start_redis(maxmemory_policy="noeviction")
    instance = serve(redis_url=redis.url)
    with Load([instance], receiver) as load:
        load.run_on()
        redis.client.config_set("maxmemory", redis.client.info("memory")["used_memory"] + 150_000)
        eventually(lambda: load.refusals.count("Redis is at its memory limit") >= 60)
        redis.client.config_set("maxmemory", 0)
        load.run_on()
    load.assert_nothing_lost(instance)


def test_a_full_redis_still_serves_reads_queued_webhooks_and_erasures(serve, start_redis, receiver):
    redis = start_redis(maxmemory_policy="noeviction")
    instance = serve(redis_url=redis.url)
    instance.hook(receiver)
    receiver.status = 500
    instance.call("POST", "/v1/patients/p/readings", reading(48, minutes_ago=1))
    redis.client.config_set("maxmemory", 1)

    for patient in ("p", "new"):
        assert_retry_later(instance.post(patient, reading(47)), cause="memory limit")
    assert redis.client.keys("*:new") == []
    assert instance.metric("glucast_store_failures_total", cause="memory") >= 2
    assert instance.call("GET", "/v1/patients/p/forecast")["current"]["value"] == 48
    receiver.status = 204
    eventually(lambda: instance.metric("glucast_webhook_attempts_total", outcome="delivered"))
    instance.call("DELETE", "/v1/patients/p")
    assert redis.client.keys("*:p") == []


def test_a_write_that_no_replica_confirms_gets_no_200_but_alarms(serve, start_redis, receiver):
    primary, replica = start_redis(), start_redis()
    replica.client.replicaof("127.0.0.1", primary.port)
    eventually(replica.is_synced_replica)
    instance = serve(redis_url=primary.url, wait_replicas=1, redis_timeout_seconds=4)
    instance.hook(receiver)
    instance.call("POST", "/v1/patients/p/readings", reading(120))
    assert replica.client.keys("*:records:p")

    replica.hang()
    low = reading(48)
    for patient in ("first", "second"):
        assert_retry_later(instance.post(patient, low), cause="replicas")
    assert receiver.heard(at_least=2)[:2] == ["raised urgent_low"] * 2

    replica.resume()
    assert instance.call("POST", "/v1/patients/second/readings", low)["duplicates"] == 1
    assert replica.client.keys("*:records:second")


def test_requests_beyond_the_queue_are_refused_while_the_others_wait(serve, start_redis):
    redis = start_redis()
    instance = serve(redis_url=redis.url, max_pending=4, redis_timeout_seconds=60)
    instance.call("GET", "/readyz")
    redis.hang()
    with ThreadPoolExecutor(30) as pool:
        posts = {pool.submit(instance.post, f"p{n}", reading(120)): f"p{n}" for n in range(30)}
        # Two batches are under way and a third waits, each of at most four requests.
        for post in itertools.islice(as_completed(posts), 30 - 3 * 4):
            assert_retry_later(post.result(), cause="too many requests")
        redis.resume()
    stored = {name for post, name in posts.items() if post.result().status_code == 200}
    assert stored
    assert {key.decode().rpartition(":")[2] for key in redis.client.keys("*:records:*")} == stored


def test_a_token_over_its_rate_gets_429_and_others_are_served(serve):
    instance = serve(requests_per_minute=3)
    instance.call("PUT", "/v1/patients/p", {})
    busy, calm = (
        bearer(instance.call("POST", "/v1/patients/p/tokens", {"scopes": ["read"]})["token"])
        for _ in range(2)
    )
    replies = [instance.http.get("/v1/patients/p/forecast", headers=busy) for _ in range(4)]
    assert [reply.status_code for reply in replies[:3]] == [200] * 3
    assert_retry_later(replies[3], 429)
    assert instance.http.get("/v1/patients/p/forecast", headers=calm).status_code == 200
