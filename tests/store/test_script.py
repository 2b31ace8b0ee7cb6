import pytest

from glucast.store.connection import StoreUnavailableError
from glucast.store.script import Script
from tests.store.test_connection import with_connection


def test_each_item_gets_its_own_keys_and_no_others(redis_url):
    name_keys = Script("return {item, first, second}", keys="first, second")
    stray = Script("return redis.call('GET', item)")

    async def scenario(connection):
        items = [(("{a}1", "{a}2"), 7), ("{a}3", 8)]
        assert await connection.run(name_keys, items) == [[7, b"{a}1", b"{a}2"], [8, b"{a}3"]]
        assert await connection.run_all(stray, [("{a}1", "{a}1")]) == [None]
        with pytest.raises(StoreUnavailableError, match="refused"):
            await connection.run_all(stray, [("{a}1", "{a}2")])

    with_connection(scenario, redis_url, timeout_seconds=30)
