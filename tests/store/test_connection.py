import asyncio
import contextlib

import pytest

from glucast.store.connection import Connection, StoreUnavailableError
from glucast.store.keys import ALL_SHARDS
from glucast.store.script import Script
from tests.support.instances import eventually
from tests.support.redis_servers import HANG_GUARD_SECONDS, RedisCluster

pytestmark = pytest.mark.slow

PUT = Script("redis.call('SET', key, item) return item", writes=True)
EVERY_SHARD = [(f"{shard.prefix}test", shard.prefix.encode()) for shard in ALL_SHARDS]
ALL_WRITTEN = [value for _, value in EVERY_SHARD]


def with_connection(scenario, url, **options):
    async def main():
        connection = Connection(url, **options)
        try:
            await asyncio.wait_for(scenario(connection), HANG_GUARD_SECONDS)
        finally:
            await connection.close()

    asyncio.run(main())


async def until_written(connection):
    while await connection.run(PUT, EVERY_SHARD) != ALL_WRITTEN:
        await asyncio.sleep(0.05)


def calls_of(server, command):
    return server.client.info("commandstats").get(f"cmdstat_{command}", {"calls": 0})["calls"]


def test_a_hung_primary_is_waited_for_once_and_fails_only_its_own_shards(start_redis):
    cluster = RedisCluster(start_redis, replicas=False)
    hung = cluster.primaries[0]

    async def scenario(connection):
        await until_written(connection)
        hung.client.config_resetstat()
        hung.hang()
        for _ in range(10):
            results = await connection.run(PUT, EVERY_SHARD)
            failed = [isinstance(result, StoreUnavailableError) for result in results]
            assert failed == [cluster.primary_of(key) is hung for key, _ in EVERY_SHARD]
        hung.resume()
        while await connection.run(Script("return 1"), EVERY_SHARD) != [1] * len(EVERY_SHARD):
            await asyncio.sleep(0.05)
        # Only the first round was sent to it.
        assert calls_of(hung, "set") <= sum(failed)

    with_connection(scenario, cluster.url, timeout_seconds=3)


def test_a_missing_replica_is_waited_for_once_and_writes_go_on_unconfirmed(start_redis):
    primary, replica = start_redis(), start_redis()

    async def scenario(connection):
        for value in range(20):
            with pytest.raises(StoreUnavailableError, match="too few Redis replicas"):
                await connection.run_all(PUT, [("{a}key", value)])
            assert primary.client.get("{a}key") == b"%d" % value
        assert calls_of(primary, "wait") < 20
        replica.client.replicaof("127.0.0.1", primary.port)
        await until_written(connection)
        assert replica.client.get(EVERY_SHARD[0][0])

    with_connection(scenario, primary.url, timeout_seconds=3, wait_replicas=1)


def test_connections_to_a_demoted_primary_are_given_up(start_redis):
    demoted, successor = start_redis(), start_redis()

    async def scenario(connection):
        await until_written(connection)
        demoted.client.replicaof("127.0.0.1", successor.port)
        with pytest.raises(StoreUnavailableError, match="READONLY"):
            await connection.run_all(PUT, EVERY_SHARD)
        await asyncio.to_thread(
            eventually, lambda: len(demoted.client.client_list(_type="normal")) == 1
        )

    with_connection(scenario, demoted.url, timeout_seconds=30)


def test_a_crowd_of_callers_shares_few_sockets_and_each_gets_its_own_reply(start_redis):
    server = start_redis()

    async def scenario(connection):
        calls = [asyncio.create_task(connection.run(PUT, [("key", n)])) for n in range(600)]
        await asyncio.wait(calls, return_when=asyncio.FIRST_COMPLETED)
        for call in calls[::7]:
            call.cancel()  # The reply that it leaves behind must reach nobody else.
        for number, call in enumerate(calls):
            with contextlib.suppress(asyncio.CancelledError):
                assert await call == [number]
        assert len(server.client.client_list()) < 100

    with_connection(scenario, server.url, timeout_seconds=30)
