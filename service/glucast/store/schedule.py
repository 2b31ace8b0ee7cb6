"""The outbox and the alarm timers: work that falls due, and is leased to one process at a time.

Taking work pushes its due time ahead. If the process dies, the work simply falls due again.
"""

from collections.abc import Sequence
from typing import NamedTuple

from glucast.store.connection import Connection
from glucast.store.encoding import Attempt, Message, pack, unpack
from glucast.store.keys import ALL_SHARDS, SHARDS, PatientKeys, ShardKeys
from glucast.store.script import Script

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
    local message = redis.call('HGET', messages, item[1])
    if not message then redis.call('ZREM', outbox, item[2]) end
    return message
    """,
    keys="messages, outbox",
)
_SETTLE = Script(
    """
    redis.call('ZREM', outbox, item[2])
    if redis.call('HDEL', messages, item[1]) == 1 and item[3] then
      redis.call('HSET', messages, item[1], item[3])
      redis.call('ZADD', outbox, item[4], item[2])
    end
    """,
    keys="messages, outbox",
)
_LOG = Script(
    """
    if redis.call('EXISTS', patient) == 0 then return end
    redis.call('LPUSH', deliveries, item[1])
    redis.call('LTRIM', deliveries, 0, item[2] - 1)
    """,
    keys="patient, deliveries",
)
_BACKLOG = Script(
    """
    local function first_due(queue)
      return redis.call('ZRANGE', queue, 0, 0, 'WITHSCORES')[2] or 'inf'
    end
    return {redis.call('ZCARD', outbox), first_due(outbox), first_due(timers)}
    """,
    keys="outbox, timers",
    only_reads=True,
)
# A patient who is gone but still listed was not erased but lost, which the witness must show.
_DROP_TIMER = Script(
    """
    if redis.call('EXISTS', patient) == 1 then return end
    redis.call('ZREM', timers, item)
    if redis.call('ZSCORE', patients, item) then redis.call('HDEL', witness, 'id') end
    """,
    keys="patient, timers, patients, witness",
)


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
        names = keys.patient, keys.shard.timers, keys.shard.patients, keys.shard.witness
        await self._redis.run_all(_DROP_TIMER, [(names, keys.id)])

    async def lease_parcels(
        self, shards: Sequence[ShardKeys], now_ms: int, lease_ms: int, each_shard: int
    ) -> list[Parcel]:
        members = await self._lease([each.outbox for each in shards], now_ms, lease_ms, each_shard)
        places = [(PatientKeys(owner), id_) for owner, id_ in (m.split(":") for m in members)]
        found = await self._redis.run(
            _READ, [(_outbox_keys(keys), _address(keys, id_)) for keys, id_ in places]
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
        await self._redis.run_all(_SETTLE, [(_outbox_keys(parcel.keys), item)])

    async def log_attempt(self, owner: str, attempt: Attempt) -> None:
        """Best effort: a log that cannot be written must not hold up a delivery."""
        keys = PatientKeys(owner)
        names = keys.patient, keys.named("deliveries")
        await self._redis.run(_LOG, [(names, (pack(attempt), LOG_LENGTH))])

    async def attempts(self, owner: str) -> list[Attempt]:
        """Newest first."""
        entries = await self._redis.command("LRANGE", PatientKeys(owner).named("deliveries"), 0, -1)
        return [Attempt(*unpack(entry)) for entry in entries]

    async def backlog(self, now_ms: int) -> Backlog:
        """Raises only if no shard answers."""
        items = [((shard.outbox, shard.timers), 0) for shard in ALL_SHARDS]
        shards = await self._redis.run_any(_BACKLOG, items)
        sizes, *queues = zip(*shards, strict=True)
        outbox_ms, timers_ms = (round(max(0, now_ms - min(map(float, due)))) for due in queues)
        return Backlog(sum(sizes), outbox_ms, timers_ms, SHARDS - len(shards))

    async def _lease(self, queues: list[str], now_ms: int, lease_ms: int, limit: int) -> list[str]:
        item = str(now_ms), str(now_ms + lease_ms), str(limit)
        # One shard being down must not hold up the others.
        answered = await self._redis.run_any(_LEASE, [(queue, item) for queue in queues])
        return [member.decode() for due in answered for member in due]


def _outbox_keys(keys: PatientKeys) -> tuple[str, str]:
    return keys.named("messages"), keys.shard.outbox


def _address(keys: PatientKeys, message_id: str) -> tuple[str, str]:
    return message_id, f"{keys.id}:{message_id}"
