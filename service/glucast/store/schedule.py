"""The outbox and the alarm timers: work that falls due, and is leased to one process at a time.

Taking work pushes its due time ahead. If the process dies, the work simply falls due again.
"""

from collections.abc import Sequence
from typing import NamedTuple

from glucast.store.connection import Connection, Script
from glucast.store.encoding import Attempt, Message, pack, unpack
from glucast.store.keys import ALL_SHARDS, SHARDS, PatientKeys, ShardKeys

LOG_LENGTH = 500

# ZREM goes first because Redis allows it at its memory limit, and then lets the script finish:
# alarms that are already committed must go out even from a full server.
_LEASE = Script(
    """
    local due = redis.call('ZRANGEBYSCORE', key, '-inf', item[1], 'LIMIT', 0, item[3])
    for _, member in ipairs(due) do
      redis.call('ZREM', key, member)
      redis.call('ZADD', key, item[2], member)
    end
    return due
    """
)
_READ = Script(
    """
    local message = redis.call('HGET', key, item[1])
    if not message then redis.call('ZREM', item[2], item[3]) end
    return message
    """
)
_SETTLE = Script(
    """
    redis.call('ZREM', item[2], item[3])
    if redis.call('HDEL', key, item[1]) == 1 and item[4] then
      redis.call('HSET', key, item[1], item[4])
      redis.call('ZADD', item[2], item[5], item[3])
    end
    """
)
_LOG = Script(
    """
    if redis.call('EXISTS', key) == 0 then return end
    redis.call('LPUSH', item[1], item[2])
    redis.call('LTRIM', item[1], 0, item[3] - 1)
    """
)
_BACKLOG = Script(
    """
    local function first_due(queue)
      return redis.call('ZRANGE', queue, 0, 0, 'WITHSCORES')[2] or 'inf'
    end
    return {redis.call('ZCARD', key), first_due(key), first_due(item)}
    """
)
_DROP_TIMER = Script("if redis.call('EXISTS', key) == 0 then redis.call('ZREM', unpack(item)) end")


class Parcel(NamedTuple):
    keys: PatientKeys  # of the outbox that holds it
    message: Message


class Backlog(NamedTuple):
    outbox_size: int
    outbox_overdue_ms: int
    timers_overdue_ms: int
    shards_unreachable: int  # and so left out of the figures above


class Schedule:
    def __init__(self, connection: Connection) -> None:
        self._redis = connection

    async def lease_timers(self, now_ms: int, lease_ms: int, each_shard: int) -> list[str]:
        """The patients whose timer is due."""
        queues = [shard.timers for shard in ALL_SHARDS]
        return await self._lease(queues, now_ms, lease_ms, each_shard)

    async def drop_timer(self, patient_id: str) -> None:
        """For a timer that has outlived its patient."""
        keys = PatientKeys(patient_id)
        await self._redis.run_all(_DROP_TIMER, [(keys.patient, (keys.shard.timers, keys.id))])

    async def lease_parcels(
        self, shards: Sequence[ShardKeys], now_ms: int, lease_ms: int, each_shard: int
    ) -> list[Parcel]:
        members = await self._lease([each.outbox for each in shards], now_ms, lease_ms, each_shard)
        places = [(PatientKeys(owner), id_) for owner, id_ in (m.split(":") for m in members)]
        found = await self._redis.run(
            _READ, [(keys.named("messages"), _address(keys, id_)) for keys, id_ in places]
        )
        return [
            Parcel(keys, Message(*unpack(packed)))
            for (keys, _), packed in zip(places, found, strict=True)
            if isinstance(packed, bytes)
        ]

    async def is_superseded(self, parcel: Parcel) -> bool:
        message = parcel.message
        latest = await self._redis.command(
            "HGET", parcel.keys.named("messages"), f"latest:{message.hook_id}:{message.track}"
        )
        return bool(latest != message.id.encode())

    async def settle(self, parcel: Parcel, retry_ms: int | None = None) -> None:
        """Takes the parcel out of the outbox, or keeps it as it now is for another try."""
        item: tuple[str | bytes, ...] = _address(parcel.keys, parcel.message.id)
        if retry_ms is not None:
            item += pack(parcel.message), str(retry_ms)
        await self._redis.run_all(_SETTLE, [(parcel.keys.named("messages"), item)])

    async def log_attempt(self, owner: str, attempt: Attempt) -> None:
        """Best effort: a log that cannot be written must not hold up a delivery."""
        keys = PatientKeys(owner)
        item = keys.named("deliveries"), pack(attempt), LOG_LENGTH
        await self._redis.run(_LOG, [(keys.patient, item)])

    async def attempts(self, owner: str) -> list[Attempt]:
        """Newest first."""
        entries = await self._redis.command("LRANGE", PatientKeys(owner).named("deliveries"), 0, -1)
        return [Attempt(*unpack(entry)) for entry in entries]

    async def backlog(self, now_ms: int) -> Backlog:
        """Raises only if no shard answers."""
        shards = await self._redis.run_any(_BACKLOG, [(s.outbox, s.timers) for s in ALL_SHARDS])
        sizes, *queues = zip(*shards, strict=True)
        outbox_ms, timers_ms = (round(max(0, now_ms - min(map(float, due)))) for due in queues)
        return Backlog(sum(sizes), outbox_ms, timers_ms, SHARDS - len(shards))

    async def _lease(self, queues: list[str], now_ms: int, lease_ms: int, limit: int) -> list[str]:
        item = str(now_ms), str(now_ms + lease_ms), str(limit)
        # One shard being down must not hold up the others.
        answered = await self._redis.run_any(_LEASE, [(queue, item) for queue in queues])
        return [member.decode() for due in answered for member in due]


def _address(keys: PatientKeys, message_id: str) -> tuple[str, str, str]:
    return message_id, keys.shard.outbox, f"{keys.id}:{message_id}"
