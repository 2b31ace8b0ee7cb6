"""The compact summary of the last 14 days, which keeps the cost of a reading flat.

Time is cut into 6-hour blocks. A block's digest is a function of the records in that block, so
a late record redoes one digest. Digests sit in a ring, at their block number modulo its length,
and carry that number, so an old one is never mistaken for a new one.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from glucast.core.records import Events, EventType, Floats, Ints, Readings
from glucast.core.units import DAY_MS, HOUR_MS, MINUTE_MS

SLOT_MS = 15 * MINUTE_MS
BLOCK_MS = 6 * HOUR_MS
SLOTS_PER_BLOCK = BLOCK_MS // SLOT_MS
SLOTS_PER_DAY = DAY_MS // SLOT_MS
BLOCKS_PER_DAY = DAY_MS // BLOCK_MS

# Just short of 14 days, so that a record at the very edge of retention never matters.
PAST_BLOCKS = 14 * BLOCKS_PER_DAY - 2
PAST_SLOTS = 14 * SLOTS_PER_DAY - 4
RING_BLOCKS = 60

MGDL_PER_LEVEL = 2
TOTALLED = (EventType.BOLUS, EventType.CARBS, EventType.STEPS, EventType.LONG_ACTING)

# Stored as it is: a change here needs a new store format.
DIGEST = np.dtype(
    [("block", "<u4"), ("levels", "u1", SLOTS_PER_BLOCK), ("totals", "<f2", len(TOTALLED))]
)
Digests = NDArray[Any]


@dataclass(frozen=True, slots=True)
class Past:
    """What was complete before each window's time, oldest first."""

    levels: NDArray[np.uint8]  # [window, PAST_SLOTS]: mean mg/dL over MGDL_PER_LEVEL; 0 if none
    totals: Floats  # [window, PAST_BLOCKS, TOTALLED]


def digest_blocks(readings: Readings, events: Events, blocks: Ints) -> Digests:
    """Digests of the given blocks, from distinct readings and merged events."""
    edges_ms = blocks[:, None] * BLOCK_MS + SLOT_MS * np.arange(SLOTS_PER_BLOCK + 1)
    edges = np.searchsorted(readings.time_ms, edges_ms)
    # Whole tenths add up exactly, whatever else the arrays hold.
    running_tenths = np.concatenate([[0.0], np.cumsum(np.rint(readings.mgdl * 10))])
    mean_mgdl = np.diff(running_tenths[edges]) / (10 * np.maximum(np.diff(edges), 1))

    digests = np.zeros(len(blocks), DIGEST)
    digests["block"] = blocks
    digests["levels"] = np.minimum(np.rint(mean_mgdl / MGDL_PER_LEVEL), 255)
    if len(events):
        for column, event_type in enumerate(TOTALLED):
            totals = sums_between(events.of_type(event_type), edges_ms[:, [0, -1]] - 1)[:, 0]
            digests["totals"][:, column] = np.minimum(totals, np.finfo(np.float16).max)
    return digests


def sums_between(events: Events, edges_ms: Ints) -> Floats:
    """Sums of values after each edge up to and including the next, along the last axis."""
    thousandths = np.rint(events.value.astype(np.float64) * 1_000)
    running = np.concatenate([[0.0], np.cumsum(thousandths)])
    sums: Floats = np.diff(running[np.searchsorted(events.time_ms, edges_ms, side="right")])
    return sums / 1_000


def ring_for(readings: Readings, events: Events, at_ms: Ints) -> Digests:
    """One ring long enough to serve windows at all the given times of a whole record."""
    blocks = np.arange(at_ms.min() // BLOCK_MS - RING_BLOCKS, at_ms.max() // BLOCK_MS + 1)
    ring = np.zeros(len(blocks), DIGEST)
    ring[blocks % len(blocks)] = digest_blocks(readings, events, blocks)
    return ring


def past_at(rings: Digests, ring_index: Ints, at_ms: Ints) -> Past:
    """Reads each window's past from `rings[ring_index]`; its own slot and block are left out."""
    span = 14 * BLOCKS_PER_DAY + 1
    blocks = at_ms[:, None] // BLOCK_MS + np.arange(1 - span, 1)
    positions = ring_index[:, None] * rings.shape[1] + blocks % rings.shape[1]
    # Gathering plain bytes is several times faster than gathering a structured type.
    raw = rings.view(np.uint8).reshape(-1, DIGEST.itemsize).take(positions, axis=0)
    digests = raw.view(DIGEST)[..., 0]
    raw[digests["block"] != blocks] = 0

    levels = digests["levels"].reshape(len(at_ms), -1)
    first_slot = (span - 1) * SLOTS_PER_BLOCK + at_ms % BLOCK_MS // SLOT_MS - PAST_SLOTS
    return Past(
        levels=sliding_window_view(levels, PAST_SLOTS, axis=1)[np.arange(len(at_ms)), first_slot],
        totals=digests["totals"][:, -1 - PAST_BLOCKS : -1].astype(np.float32),
    )
