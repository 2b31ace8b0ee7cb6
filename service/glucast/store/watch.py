"""Whether Redis takes writes, and whether it still holds what it held.

Each shard has a witness: a random id and a count that only rises. A Redis that was emptied shows
another id or none, and one that went back to an older copy shows a lower count.
"""

import asyncio
import logging
import math
import os
import time
from contextlib import suppress
from typing import NamedTuple

from glucast import metrics
from glucast.store.connection import Connection, StoreUnavailableError
from glucast.store.keys import ALL_SHARDS, STORE_FORMAT
from glucast.store.script import Script

log = logging.getLogger(__name__)

_LOOK_EVERY_SECONDS = 2
# Seldom while they succeed, since each one is synced to what may be a memory card.
_WRITE_EVERY_SECONDS = 60
# Anyone may ask for a test write, and must not be able to fill the disk with them.
_BETWEEN_WRITES_SECONDS = 0.25

_LOOK = Script("return redis.call('HMGET', key, 'id', 'count', 'format')", only_reads=True)
_WRITE = Script(
    """
    redis.call('HSET', key, 'format', item[1])
    redis.call('HSETNX', key, 'id', item[2])
    redis.call('HINCRBY', key, 'count', 1)
    """,
    writes=True,
)


class _Witness(NamedTuple):
    id: bytes
    rises: int


class StoreWatch:
    def __init__(self, connection: Connection) -> None:
        self._redis = connection
        self.has_lost_data = False  # stays set until a restart: only a person can mend a loss
        self._seen: dict[str, _Witness] = {}
        self._evictions: dict[str, int] = {}
        self._warned: set[str] = set()
        self._turn = asyncio.Lock()
        self._write_started = -math.inf
        self._write_failure: StoreUnavailableError | None = None

    async def step(self) -> None:
        await self._ask_servers()
        async with self._turn:
            await self._look()
        if self._write_failure or time.monotonic() - self._write_started > _WRITE_EVERY_SECONDS:
            with suppress(StoreUnavailableError):  # The connection has logged the cause.
                await self.test_write()
        await asyncio.sleep(_LOOK_EVERY_SECONDS)

    async def test_write(self) -> None:
        """Raises unless every shard takes a write. Callers who wait together share one."""
        asked = time.monotonic()
        async with self._turn:
            if self._write_started < asked:
                await asyncio.sleep(max(0, self._write_started + _BETWEEN_WRITES_SECONDS - asked))
                self._write_started = time.monotonic()
                try:
                    await self._write()
                    self._write_failure = None
                except StoreUnavailableError as error:
                    self._write_failure = error
                metrics.STORE_WRITABLE.set(self._write_failure is None)
            if self._write_failure:
                raise StoreUnavailableError(*self._write_failure.args)

    async def _write(self) -> None:
        await self._look()  # First, or our own write could bring a lowered count back up.
        item = STORE_FORMAT, os.urandom(8)
        try:
            await self._redis.run_all(_WRITE, [(shard.witness, item) for shard in ALL_SHARDS])
        finally:
            await self._look()

    async def _look(self) -> None:
        keys = [shard.witness for shard in ALL_SHARDS]
        replies = await self._redis.run(_LOOK, [(key, 0) for key in keys])
        found = {
            k: reply for k, reply in zip(keys, replies, strict=True) if isinstance(reply, list)
        }
        for key, (id_, count, _) in found.items():
            now, before = _Witness(id_ or b"", int(count or 0)), self._seen.pop(key, None)
            if before and now.id != before.id:
                self._report_loss("it was emptied, or a patient is missing from it")
            elif before and now.rises < before.rises:
                self._report_loss("it went back to an older copy")
                with suppress(StoreUnavailableError):  # So that every other worker notices too.
                    await self._redis.command("HDEL", key, "id")
            if now.id:
                self._seen[key] = now
        if found:
            await self._keep_format({format_ for *_, format_ in found.values()})

    async def _keep_format(self, witnessed: set[bytes | None]) -> None:
        """An emptied or restored Redis needs its format marked again."""
        try:
            await self._redis.check_format()
        except StoreUnavailableError:
            # The cluster primary that holds the format must not take all the others down with it.
            if witnessed - {None} == {b"%d" % STORE_FORMAT}:
                self._redis.assume_format()

    async def _ask_servers(self) -> None:
        for info in await self._redis.describe_servers():
            if info.get("maxmemory_policy", "noeviction") != "noeviction":
                self._warn(
                    "Redis may evict data when it is full, and alarms would then go nowhere; "
                    "set maxmemory-policy to noeviction"
                )
            if info.get("aof_enabled") == "0":
                self._warn(
                    "Redis has no append-only file, so a restart forgets patients and their "
                    "webhooks; set appendonly to yes"
                )
            if info.get("rdb_last_bgsave_status") == "err":
                self._warn("Redis could not save a snapshot to its disk, and may refuse writes")
            run, evicted = info.get("run_id", ""), int(info.get("evicted_keys", 0))
            if evicted > self._evictions.get(run, evicted):
                self._report_loss("it evicted keys")
            self._evictions[run] = evicted

    def _warn(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            log.warning("%s", message)

    def _report_loss(self, how: str) -> None:
        if not self.has_lost_data:
            log.error(
                "Redis has lost data: %s. Webhooks may be gone, so that alarms reach nobody. "
                "Restore a backup or check each patient, then restart glucast",
                how,
            )
        self.has_lost_data = True
        metrics.STORE_DATA_LOST.set(1)
