"""Slots that move between a cluster's primaries while they are in use."""

import asyncio

import pytest
from redis.crc import key_slot

from glucast.store.connection import StoreUnavailableError
from glucast.store.keys import ALL_SHARDS, FORMAT_KEY, PatientKeys
from glucast.store.schedule import Schedule
from tests.store.test_connection import with_connection
from tests.support.instances import eventually, reading
from tests.support.load import Load
from tests.support.redis_servers import RedisCluster

pytestmark = pytest.mark.slow


class Move:
    """The slot of `key` on its way to the next primary, in the steps that redis-cli takes."""

    def __init__(self, cluster, key):
        self._primaries = cluster.primaries
        self._slot = key_slot(key.encode())
        self._source = cluster.primary_of(key)
        self._target = cluster.primaries[cluster.primaries.index(self._source) - 1]
        self._target.cluster("SETSLOT", self._slot, "IMPORTING", self._source.cluster("MYID"))
        self._source.cluster("SETSLOT", self._slot, "MIGRATING", self._target.cluster("MYID"))

    def carry(self, *keys):
        self._source.client.migrate("127.0.0.1", self._target.port, keys, 0, 30_000)

    def finish(self):
        while keys := self._source.cluster("GETKEYSINSLOT", self._slot, 1):
            self.carry(*keys)
        for node in dict.fromkeys([self._target, self._source, *self._primaries]):
            node.cluster("SETSLOT", self._slot, "NODE", self._target.cluster("MYID"))


@pytest.fixture
def cluster(start_redis):
    return RedisCluster(start_redis, replicas=False, appendonly="no")


def test_moving_every_shard_under_load_loses_nothing(serve, cluster, receiver):
    instance = serve(redis_url=cluster.url)
    with Load([instance], receiver) as load:
        load.run_on()
        for key in (FORMAT_KEY, *(shard.outbox for shard in ALL_SHARDS)):
            move = Move(cluster, key)
            load.run_on(4)
            move.finish()
        load.run_on()
    load.assert_nothing_lost(instance)


def test_a_half_moved_slot_answers_polls_and_takes_no_half_of_a_commit(serve, cluster, receiver):
    instance = serve(redis_url=cluster.url)
    for patient, moved in (("a", None), ("b", "patient"), ("c", "records")):
        path, keys = f"/v1/patients/{patient}", PatientKeys(patient)
        instance.hook(receiver, f"{path}/webhooks")
        instance.call("POST", f"{path}/readings", reading(120, minutes_ago=5))
        move = Move(cluster, keys.patient)
        if moved:
            move.carry(keys.named(moved))

        low = reading(45)
        refused = instance.post(patient, low)
        assert refused.status_code == 503
        assert "slot is being moved" in refused.json()["detail"]
        assert instance.http.get(f"{path}/forecast").json()["current"]["value"] == 120

        move.finish()
        instance.call("POST", f"{path}/readings", low)
        assert eventually(receiver.heard) == ["raised urgent_low"]
        receiver.requests.clear()


def test_a_queues_only_entry_survives_a_lease_while_its_slot_moves(cluster):
    timers = ALL_SHARDS[0].timers
    cluster.primary_of(timers).client.zadd(timers, {"p": 1})
    move = Move(cluster, timers)

    async def scenario(connection):
        schedule = Schedule(connection)
        assert await schedule.lease_timers(10, 5, 1) == []
        with pytest.raises(StoreUnavailableError, match="being moved"):
            await connection.command("ZREM", timers, "p")
        await asyncio.to_thread(move.finish)
        assert await schedule.lease_timers(10, 5, 1) == ["p"]

    with_connection(scenario, cluster.url, timeout_seconds=30)
