"""Poorer versions of real records, so that one model serves new patients and sparse sensors."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from glucast.core.records import EventType, Flags, Ints
from glucast.core.units import MINUTE_MS
from glucast_training.fitting.masking import ALL_HISTORY_MS, Mask
from glucast_training.person import Person

_THINNED_SHARE = 0.15
_GAPPED_SHARE = 0.08
_SHORT_HISTORY_SHARE = 0.15
_NO_TIME_ZONE_SHARE = 0.15
_NO_EVENTS_SHARE = 0.15
_ONE_TYPE_MISSING_SHARE = 0.12


def degraded_records(
    person: Person, rng: np.random.Generator
) -> Iterator[tuple[Person, Ints, float]]:
    """Versions of a record, each with the rows that it kept and its share of the examples."""
    rows = np.arange(len(person.readings))
    versions = [(rows[_outside_gaps(len(rows), rng)], _GAPPED_SHARE)]
    if person.cadence_minutes < 15:
        phase_ms = rng.integers(15 * MINUTE_MS)
        quarter_hours = (person.readings.time_ms + phase_ms) // (15 * MINUTE_MS)
        versions.append((np.unique(quarter_hours, return_index=True)[1], _THINNED_SHARE))
    yield person, rows, 1 - sum(share for _, share in versions)
    for kept, share in versions:
        offsets = person.utc_offset_minutes[kept]
        yield (
            replace(person, readings=person.readings[kept], utc_offset_minutes=offsets),
            kept,
            share,
        )


def random_mask(count: int, rng: np.random.Generator) -> Mask:
    # Even on a log scale, from the very first reading to two weeks.
    short_ms = np.exp(rng.uniform(np.log(2 * MINUTE_MS), np.log(ALL_HISTORY_MS), count))
    is_short = rng.random(count) < _SHORT_HISTORY_SHARE
    has_events = rng.random((count, 1)) >= _NO_EVENTS_SHARE
    return Mask(
        history_ms=np.where(is_short, short_ms.astype(np.int64), ALL_HISTORY_MS),
        event_types=has_events & (rng.random((count, len(EventType))) >= _ONE_TYPE_MISSING_SHARE),
        time_zone=rng.random(count) >= _NO_TIME_ZONE_SHARE,
    )


def _outside_gaps(count: int, rng: np.random.Generator) -> Flags:
    """Runs of about 25 readings, parted by gaps of about 6."""
    runs = rng.geometric([1 / 25, 1 / 6], (count // 2 + 1, 2)).ravel()
    return np.asarray(np.searchsorted(np.cumsum(runs), np.arange(count), side="right") % 2 == 0)
