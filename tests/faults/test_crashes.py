import socket
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from tests.support.instances import eventually, has_ended, reading
from tests.support.load import Load

pytestmark = pytest.mark.slow


def test_a_killed_worker_is_replaced_and_loses_nothing(serve, receiver):
    instance = serve(workers=2)
    with Load([instance], receiver) as load:
        for number in range(2):
            load.run_on()
            psutil.Process(instance.worker_ids()[number]).kill()
        eventually(lambda: len(instance.worker_ids()) == 4)
        load.run_on()
    load.assert_nothing_lost(instance)


def test_killing_the_service_and_its_store_loses_nothing(serve, receiver):
    instance = serve()
    with Load([instance], receiver) as load:
        for _ in range(2):
            load.run_on()
            instance.kill()
            instance.start()
        load.run_on()
    load.assert_nothing_lost(instance)


def test_the_embedded_store_is_started_again_when_it_is_killed(serve, receiver):
    instance = serve()
    with Load([instance], receiver) as load:
        load.run_on()
        (store,) = instance.process.children()
        store.kill()
        load.run_on()
    assert load.refusals
    load.assert_nothing_lost(instance)


def test_replicas_with_several_workers_carry_on_when_one_is_killed(serve, start_redis, receiver):
    url = start_redis().url
    survivor, victim = serve(redis_url=url, workers=2), serve(redis_url=url)
    with Load([survivor, victim], receiver) as load:
        load.run_on()
        assert victim.metric("glucast_readings_total") > 0
        victim.kill()
        load.run_on()
    load.assert_nothing_lost(survivor)


def test_one_patient_posted_through_two_replicas_at_once_alarms_once(serve, start_redis, receiver):
    url = start_redis().url
    replicas = [serve(redis_url=url), serve(redis_url=url)]
    replicas[0].hook(receiver)
    patients = [f"p{number}" for number in range(10)]
    lows = [reading(40 + minute, minutes_ago=minute) for minute in range(10)]
    posts = [(replica, name, low) for name in patients for low in lows for replica in replicas]

    def post(replica, name, low):
        replica.call("POST", f"/v1/patients/{name}/readings", low)

    with ThreadPoolExecutor(20) as pool:
        list(pool.map(post, *zip(*posts, strict=True)))

    for name in patients:
        held = replicas[0].call("GET", f"/v1/patients/{name}/readings")
        assert [each["value"] for each in held] == list(range(49, 39, -1))
        alarms = replicas[1].call("GET", f"/v1/patients/{name}/alarms")
        assert [alarm["kind"] for alarm in alarms] == ["urgent_low"]
    assert sum(each.metric("glucast_readings_total") for each in replicas) == 100
    eventually(lambda: replicas[0].metric("glucast_outbox_size") == 0)
    assert {event["data"]["patient"] for event in receiver.events()} == set(patients)
    assert len({headers["webhook-id"] for headers, _ in receiver.requests}) == len(patients)


def test_alarms_snoozes_timers_and_the_outbox_survive_a_kill(serve, receiver):
    instance = serve()
    instance.hook(receiver)
    receiver.status = 500
    instance.call("POST", "/v1/patients/low/readings", reading(62, minutes_ago=2))
    acknowledged = instance.call("POST", "/v1/patients/low/alarms/a1/ack")
    instance.call("PUT", "/v1/patients/snoozed", {})
    snooze = instance.call("POST", "/v1/patients/snoozed/snooze", {"kind": "low", "minutes": 30})
    eventually(lambda: receiver.requests)
    instance.call("PUT", "/v1/patients/silent", {"alarms": {"no_data_minutes": 1}})
    last = reading(180, minutes_ago=0.8)
    instance.call("POST", "/v1/patients/silent/readings", last)

    instance.kill()
    first_id = receiver.requests[0][0]["webhook-id"]
    eventually(lambda: time.time() > last["time"] + 60)  # no_data falls due while all is down
    receiver.requests.clear()
    receiver.status = 204
    instance.start()

    for name in ("low", "snoozed"):
        instance.call("POST", f"/v1/patients/{name}/readings", reading(61))
    assert instance.call("GET", "/v1/patients/low/alarms") == [acknowledged]
    assert instance.call("GET", "/v1/patients/snoozed/snooze") == [snooze]
    eventually(lambda: len(receiver.requests) >= 2 and not instance.metric("glucast_outbox_size"))
    heard = {(e["data"]["patient"], e["data"]["alarm"]["kind"]) for e in receiver.events()}
    assert heard == {("low", "low"), ("silent", "no_data")}
    assert first_id in {headers["webhook-id"] for headers, _ in receiver.requests}


def test_a_webhook_cut_off_by_a_kill_is_sent_again_with_the_same_id(serve, receiver):
    instance = serve()
    instance.hook(receiver)
    receiver.hanging = True
    instance.call("POST", "/v1/patients/p/readings", reading(48))
    eventually(lambda: receiver.requests)
    instance.kill()
    receiver.hanging, cut_off = False, len(receiver.requests)
    instance.start()
    eventually(lambda: len(receiver.requests) > cut_off)
    assert len({headers["webhook-id"] for headers, _ in receiver.requests}) == 1


def test_workers_and_store_end_with_a_killed_parent_and_free_the_port(serve):
    instance = serve(workers=2)
    family = instance.family()
    instance.process.kill()
    eventually(lambda: all(map(has_ended, family)))
    socket.create_server(("127.0.0.1", instance.port)).close()
