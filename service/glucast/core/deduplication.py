"""Merging records so that the result depends on the set received, not on its order.

Near twins are all held, and `distinct` picks among them when they are read. Dropping a twin on
arrival would let the order of arrival decide which one survives.
"""

import numpy as np

from glucast.core.records import Events, Flags, Ints, Readings
from glucast.core.units import MINUTE_MS, SECOND_MS

TWIN_MS = 30 * SECOND_MS
# How far back `distinct` looks to decide about one reading.
TWIN_REACH_MS = 2 * TWIN_MS
# Holding one reading for each such cell bounds what a runaway client can store.
_CELL_MS = 10 * SECOND_MS


def merge_readings(*parts: Readings) -> Readings:
    """Sorts by time. For one timestamp the value given last wins: it is a correction."""
    time_ms = np.concatenate([part.time_ms for part in parts])
    mgdl = np.concatenate([part.mgdl for part in parts])
    kept = _last_of_each(time_ms)
    kept = kept[_starts_run(time_ms[kept] // _CELL_MS)]
    return Readings(time_ms[kept], mgdl[kept])


def merge_events(*parts: Events) -> Events:
    """Sorts by time and type. For one time and type the value given last wins."""
    events = Events(
        np.concatenate([part.time_ms for part in parts]),
        np.concatenate([part.type for part in parts]),
        np.concatenate([part.value for part in parts]),
    )
    return events[_last_of_each(event_keys(events))]


def event_keys(events: Events) -> Ints:
    """One sortable number for each event's identity: its time and its type."""
    return events.time_ms << 4 | events.type


def distinct(readings: Readings) -> Readings:
    """Keeps the earliest of merged readings within 30 seconds of each other.

    An unbroken chain of twins, such as two one-minute sources, keeps one reading a minute, so
    it can never swallow the newest value for long.
    """
    time_ms = readings.time_ms
    leads = np.ones(len(time_ms), np.bool_)
    leads[1:] = time_ms[1:] - time_ms[:-1] > TWIN_MS
    if leads.all():
        return readings
    since_leader_ms = time_ms - np.maximum.accumulate(np.where(leads, time_ms, time_ms[0]))
    return readings[leads | (_starts_run(time_ms // MINUTE_MS) & (since_leader_ms > TWIN_MS))]


def _last_of_each(keys: Ints) -> Ints:
    order = np.argsort(keys, kind="stable")
    return order[_starts_run(keys[order][::-1])[::-1]]


def _starts_run(values: Ints) -> Flags:
    starts = np.ones(len(values), np.bool_)
    starts[1:] = values[1:] != values[:-1]
    return starts
