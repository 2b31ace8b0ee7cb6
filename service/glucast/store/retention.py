"""Deletes what is past retention.

Redis's own expiry is not used: it goes by the machine's clock, and a clock that jumps a month
ahead for a moment would take every reading with it.
"""

from glucast.core.summary import BLOCK_MS
from glucast.store.connection import Connection
from glucast.store.keys import ALL_SHARDS, PatientKeys
from glucast.store.script import Script

_TURN_KEY = ALL_SHARDS[0].prefix + "sweeping"

_TAKE_TURN = Script("return redis.call('SET', key, 1, 'NX', 'PX', item) and 1")
_SWEEP = Script(
    """
    for _, blocks in ipairs({records, documents}) do
      for _, field in ipairs(redis.call('HKEYS', blocks)) do
        if tonumber(field:sub(2)) < item[1] then redis.call('HDEL', blocks, field) end
      end
    end
    redis.call('ZREMRANGEBYSCORE', document_index, '-inf', item[2])
    if redis.call('EXISTS', records) == 0 then redis.call('DEL', summary) end
    """,
    keys=", ".join(PatientKeys.RETAINED),
)


async def take_turn_to_sweep(redis: Connection) -> bool:
    """True for one worker in each block's time."""
    (taken,) = await redis.run_all(_TAKE_TURN, [(_TURN_KEY, str(BLOCK_MS))])
    return bool(taken)


async def sweep(redis: Connection, patient_ids: list[str], oldest_ms: int) -> None:
    """Deletes the blocks that end before that time."""
    block = oldest_ms // BLOCK_MS
    keys = ([*map(PatientKeys(each).named, PatientKeys.RETAINED)] for each in patient_ids)
    await redis.run_any(_SWEEP, [(own, (block, f"({block * BLOCK_MS}")) for own in keys])
