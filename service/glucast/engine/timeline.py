"""Many patients' records laid end to end on one time axis, so that a batch is one NumPy job."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from glucast.core.deduplication import (
    TWIN_MS,
    TWIN_REACH_MS,
    distinct,
    event_keys,
    merge_events,
    merge_readings,
)
from glucast.core.forecast import FRESH_MS
from glucast.core.plausibility import check_event_density
from glucast.core.records import Event, Events, Floats, Ints, Reading, Readings
from glucast.core.summary import BLOCK_MS, DIGEST, RING_BLOCKS, digest_blocks, past_at
from glucast.core.units import DAY_MS, MINUTE_MS
from glucast.core.windows import RECENT_MS, Windows
from glucast.engine.patient_settings import PatientSettings
from glucast.engine.times import utc_offset_minutes
from glucast.store import encoding
from glucast.store.commit import Commit
from glucast.store.encoding import EVENT_BYTES, READING_BYTES
from glucast.store.patients import StoredPatient

# Whole weeks, so that a move changes neither the time of day nor the weekday; and longer than the
# epoch is old, so that dividing by it tells whose record a time is.
_STRIDE_MS = 7 * 10_000 * DAY_MS
# Covers readings stamped a little ahead, and another replica's clock being ahead of ours.
_AHEAD_MS = 30 * MINUTE_MS


@dataclass(slots=True)
class RecordChanges:
    """Records that have passed `core.plausibility`. Removals apply before additions."""

    readings: Sequence[Reading] = ()
    events: Sequence[Event] = ()
    removed_readings_ms: Sequence[int] = ()  # their twins go with them
    removed_events: Sequence[Event] = ()  # matched by time and type

    def touched_blocks(self) -> range:
        times_ms = [each.time_ms for each in self.readings]
        times_ms += [each.time_ms for each in chain(self.events, self.removed_events)]
        times_ms += [time_ms - TWIN_MS for time_ms in self.removed_readings_ms]
        if not times_ms:
            return range(0)
        # A reading can make a twin of one just after it.
        last_ms = max(times_ms) + TWIN_REACH_MS + TWIN_MS
        return range(min(times_ms) // BLOCK_MS, last_ms // BLOCK_MS + 1)


def blocks_to_load(changes: RecordChanges, touched: range, now_ms: int, retention_ms: int) -> range:
    """From the earliest block that matters up to the present, without holes."""
    # After a removal the newest reading may lie anywhere.
    back_ms = retention_ms if changes.removed_readings_ms else FRESH_MS + RECENT_MS + TWIN_REACH_MS
    first, stop = (now_ms - back_ms) // BLOCK_MS, (now_ms + _AHEAD_MS) // BLOCK_MS + 1
    if touched:
        return range(min(first, touched.start - 1), max(stop, touched.stop))
    return range(first, stop)


class Timeline:
    def __init__(self, patients: Sequence[StoredPatient], changes: Sequence[RecordChanges]) -> None:
        self._changes = changes
        self.shift_ms = np.arange(len(patients)) * _STRIDE_MS
        self._rings = encoding.unpack_rings([patient.summary for patient in patients])

        held = encoding.unpack_readings(b"".join([patient.readings for patient in patients]))
        counts = [len(patient.readings) // READING_BYTES for patient in patients]
        held = Readings(held.time_ms + np.repeat(self.shift_ms, counts), held.mgdl)
        self._merged, new_readings = self._merge_readings(held)
        self.readings = distinct(self._merged)
        self.accepted_readings: list[int] = self._count_accepted(distinct(held), new_readings)

        self.events = encoding.unpack_events(b"".join([patient.events for patient in patients]))
        self.accepted_events = [0] * len(patients)
        if len(self.events):
            counts = [len(patient.events) // EVENT_BYTES for patient in patients]
            self.events.time_ms[:] += np.repeat(self.shift_ms, counts)
        if any(each.events or each.removed_events for each in changes):
            self._merge_events()

    def newest(self) -> tuple[Ints, Readings]:
        """The patients who have a reading here, and the newest of each at its true time."""
        bounds = self._bounds(self.readings.time_ms)
        rows = np.flatnonzero(np.diff(bounds))
        newest = self.readings[bounds[rows + 1] - 1]
        return rows, Readings(newest.time_ms - self.shift_ms[rows], newest.mgdl)

    def write(self, commits: Sequence[Commit], touched: Sequence[range], now_ms: int) -> None:
        """Puts the touched blocks and their digests in the commits, and in the rings held here."""
        places = [(row, block) for row, blocks in enumerate(touched) for block in blocks]
        if not places:
            return
        rows, blocks = np.array(places).T
        moved_blocks = blocks + rows * (_STRIDE_MS // BLOCK_MS)
        digests = digest_blocks(self.readings, self.events, moved_blocks)
        digests["block"] = blocks
        # An older block would overwrite a recent one's place in the ring.
        oldest_digested = (now_ms + _AHEAD_MS) // BLOCK_MS - RING_BLOCKS + 1
        recent = blocks >= oldest_digested
        self._rings[rows[recent], blocks[recent] % RING_BLOCKS] = digests[recent]

        edges_ms = (moved_blocks[:, None] + [0, 1]) * BLOCK_MS
        merged, events = self._merged, self.events
        packed_readings = encoding.pack_readings(Readings(merged.time_ms % _STRIDE_MS, merged.mgdl))
        packed_events = encoding.pack_events(
            Events(events.time_ms % _STRIDE_MS, events.type, events.value)
        )
        packed_digests = digests.tobytes()
        reading_spans = (np.searchsorted(merged.time_ms, edges_ms) * READING_BYTES).tolist()
        event_spans = (np.searchsorted(events.time_ms, edges_ms) * EVENT_BYTES).tolist()
        for index, (row, block) in enumerate(places):
            changes = self._changes[row]
            has_readings = changes.readings or changes.removed_readings_ms
            has_events = changes.events or changes.removed_events
            digest = packed_digests[index * DIGEST.itemsize : (index + 1) * DIGEST.itemsize]
            commits[row].put_block(
                block,
                packed_readings[slice(*reading_spans[index])] if has_readings else None,
                packed_events[slice(*event_spans[index])] if has_events else None,
                digest if block >= oldest_digested else None,
            )

    def windows(self, rows: Ints, at_ms: Ints, settings: Sequence[PatientSettings]) -> Windows:
        """One window for each of `rows`, at the true time of one of that patient's readings."""
        zones = [each.zone for each in settings]
        return Windows(
            self.readings,
            self.events,
            at_ms + self.shift_ms[rows],
            past_at(self._rings, rows, at_ms),
            np.array(list(map(utc_offset_minutes, at_ms.tolist(), zones))),
            [each.profile for each in settings],
        )

    def _merge_readings(self, held: Readings) -> tuple[Readings, list[int]]:
        for row, changes in enumerate(self._changes):
            if changes.removed_readings_ms:
                removed_ms = np.sort(changes.removed_readings_ms) + self.shift_ms[row]
                since = np.searchsorted(removed_ms, held.time_ms - TWIN_MS)
                held = held[since == np.searchsorted(removed_ms, held.time_ms, side="right")]
        counts = [len(each.readings) for each in self._changes]
        new = Readings.of(chain.from_iterable(each.readings for each in self._changes))
        new.time_ms[:] += np.repeat(self.shift_ms, counts)
        return merge_readings(held, new), counts

    def _count_accepted(self, before: Readings, offered: list[int]) -> list[int]:
        after = self.readings
        added = np.diff(self._bounds(after.time_ms)) - np.diff(self._bounds(before.time_ms))
        corrected_ms = _corrected(before.time_ms, before.mgdl, after.time_ms, after.mgdl)
        corrected = np.diff(self._bounds(corrected_ms))
        accepted: list[int] = np.clip(added + corrected, 0, offered).tolist()
        return accepted

    def _merge_events(self) -> None:
        def moved(lists: list[Sequence[Event]]) -> Events:
            events = Events.of(chain.from_iterable(lists))
            events.time_ms[:] += np.repeat(self.shift_ms, [len(each) for each in lists])
            return events

        removed = moved([each.removed_events for each in self._changes])
        held = self.events[~np.isin(event_keys(self.events), event_keys(removed))]
        self.events = after = merge_events(held, moved([each.events for each in self._changes]))
        check_event_density(after)
        added = np.diff(self._bounds(after.time_ms)) - np.diff(self._bounds(held.time_ms))
        corrected_ms = _corrected(event_keys(held), held.value, event_keys(after), after.value) >> 4
        self.accepted_events = (added + np.diff(self._bounds(corrected_ms))).tolist()

    def _bounds(self, time_ms: Ints) -> Ints:
        """Where each patient's stretch of a sorted array starts, and where the last one ends."""
        return np.searchsorted(time_ms, np.arange(len(self.shift_ms) + 1) * _STRIDE_MS)


def _corrected(old_keys: Ints, old_values: Floats, new_keys: Ints, new_values: Floats) -> Ints:
    """The sorted keys that are in both, with different values."""
    if not len(new_keys):
        return new_keys
    match = np.minimum(np.searchsorted(new_keys, old_keys), len(new_keys) - 1)
    corrected: Ints = old_keys[(new_keys[match] == old_keys) & (new_values[match] != old_values)]
    return corrected
