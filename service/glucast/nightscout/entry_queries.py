"""Entries out: the stored readings, however they came in, and never a forecast."""

import asyncio
from collections.abc import Iterator
from functools import cache
from itertools import islice

import numpy as np

from glucast.core.deduplication import TWIN_REACH_MS, distinct
from glucast.core.plausibility import MAX_AHEAD_MS
from glucast.core.records import Floats, Reading, Readings
from glucast.core.resampling import MAX_GAP_MS
from glucast.core.summary import BLOCK_MS
from glucast.core.units import DAY_MS, SECOND_MS, STEP_MS
from glucast.engine.engine import Write
from glucast.engine.timeline import RecordChanges
from glucast.nightscout.entries import NO_SOURCE, entry_of
from glucast.nightscout.filters import Condition, Filter, FilterError
from glucast.nightscout.uploads import Client, Reply
from glucast.store.documents import Held, read_sources, unpack_sources
from glucast.store.encoding import unpack_readings

_TIMES = {"date", "mills", "dateString", "sysTime"}
_FIELDS = _TIMES | {"_id", "type", "sgv", "delta", "device", "direction", "trend"}
_JITTER_MS = 30 * SECOND_MS


async def find_entries(client: Client, wanted: Filter, count: int) -> list[Reply]:
    """Newest first. A reading stamped a little ahead waits until its time has come."""
    # One device's reading may be the twin of another's, which hides it otherwise.
    matches = await _matches(client, wanted, client.engine.clock(), "device" in wanted.fields())
    return await asyncio.to_thread(lambda: list(islice(matches, count)))


async def delete_entries(client: Client, wanted: Filter) -> int:
    latest_ms = client.engine.clock() + MAX_AHEAD_MS
    matches = await _matches(client, _as_trio_means(wanted), latest_ms, with_twins=True)
    if times_ms := await asyncio.to_thread(lambda: [entry["date"] for entry in matches]):
        await client.engine.write(Write(client.access, RecordChanges(removed_readings_ms=times_ms)))
    return len(times_ms)


def _as_trio_means(wanted: Filter) -> Filter:
    """Trio names one reading as "this `id` or this `dateString`". Its ids are not kept."""
    match wanted:
        case Filter(
            [
                Filter(
                    [
                        Filter([Condition("id", "$eq")]),
                        Filter([Condition("dateString", "$eq") as at]),
                    ],
                    True,
                )
            ]
        ) if at.number is not None:
            # The text is rounded from a fractional `date`, which was cut when it was stored.
            return Filter([at, at._replace(number=at.number - 1)], any_of=True)
    return wanted


async def _matches(
    client: Client, wanted: Filter, latest_ms: int, with_twins: bool
) -> Iterator[Reply]:
    if unknown := wanted.fields() - _FIELDS:
        raise FilterError(
            f"find[{min(unknown)}]: not kept; entries have {', '.join(sorted(_FIELDS))}"
        )
    engine = client.engine
    oldest_ms = engine.clock() - engine.settings.retention_ms
    first_ms, last_ms = wanted.span_ms(_TIMES, oldest_ms, latest_ms)
    if first_ms > last_ms:
        return iter(())
    # The first entry's `delta` needs the reading before it.
    blocks = range((first_ms - MAX_GAP_MS - TWIN_REACH_MS) // BLOCK_MS, last_ms // BLOCK_MS + 1)
    held = unpack_readings((await engine.load(client.access, blocks)).readings)
    days = range(first_ms // DAY_MS, last_ms // DAY_MS + 1)
    sources = await read_sources(engine.connection, client.access.patient_id, days)
    series = distinct(held)
    shown = held if with_twins else series
    shown = shown[slice(*np.searchsorted(shown.time_ms, [first_ms, last_ms + 1]))]
    return filter(wanted.matches, _newest_first(shown, _deltas_mgdl(shown, series), sources))


def _newest_first(readings: Readings, deltas_mgdl: Floats, sources: Held) -> Iterator[Reply]:
    sources_of = cache(lambda day: unpack_sources(sources.packed.get(day)))
    for row in reversed(range(len(readings))):
        time_ms = int(readings.time_ms[row])
        source = sources_of(time_ms // DAY_MS).get(time_ms // SECOND_MS, NO_SOURCE)
        entry = entry_of(Reading(time_ms, float(readings.mgdl[row])), source)
        yield entry | {"delta": float(deltas_mgdl[row])}


def _deltas_mgdl(readings: Readings, series: Readings) -> Floats:
    """The change in 5 minutes. After a gap it is 0, since py-nightscout fails without a number."""
    earlier = np.searchsorted(series.time_ms, readings.time_ms - STEP_MS + _JITTER_MS, "right") - 1
    # A one-minute sensor that has just come back has only nearer readings.
    earlier += (earlier < 0) | (readings.time_ms - series.time_ms[earlier] > MAX_GAP_MS)
    before = series[np.minimum(earlier, len(series) - 1)]
    elapsed_ms = readings.time_ms - before.time_ms
    usable = (elapsed_ms > _JITTER_MS) & (elapsed_ms <= MAX_GAP_MS)
    change_mgdl = (readings.mgdl - before.mgdl) * STEP_MS / np.maximum(elapsed_ms, 1)
    return np.where(usable, change_mgdl, 0.0).round(1)
