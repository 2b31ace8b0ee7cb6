"""Reads the rows of a plain table, once its columns are known."""

import re
from array import array
from collections import defaultdict
from functools import lru_cache

from glucast.core.records import EventType
from glucast.core.units import Unit
from glucast.formats.cells import is_missing, named_unit
from glucast.formats.collector import METER, OTHER_RECORD, OTHER_UNIT, SPLIT_NUMBER, Collector
from glucast.formats.event_words import qualified
from glucast.formats.plain.columns import PlainColumns
from glucast.formats.plain.kinds import RowKind, row_kind
from glucast.formats.plain.people import refuse_mixed_traces
from glucast.formats.table import ABSENT, Row, cell
from glucast.formats.tidy import patient_from_cell
from glucast.formats.times.clock import is_wall_clock
from glucast.formats.times.zones import StatedZones

_UNKNOWN_TYPE = "the type is neither glucose nor a known event"
_NOT_MEASURED = "an alert or a computed value, not a sensor reading"
_SLOW_TYPE = re.compile(r"basal|long.?acting", re.IGNORECASE)
_LONGEST_WORD = 60

_unit = lru_cache(maxsize=256)(named_unit)


class RowReader:
    def __init__(self, collector: Collector) -> None:
        self._collector = collector
        self._zones = StatedZones(collector.clock, collector.options, collector.notes)
        self._aliases: dict[tuple[str, ...], str] = {}
        self._named_sensor: set[str] = set()  # people
        self._doubtful: defaultdict[tuple[str, RowKind], array[int]] = defaultdict(
            lambda: array("q")
        )

    def start(self, columns: PlainColumns, header: Row, unit: Unit | None) -> None:
        """Begins a section. `unit` is for its rows alone, where it is not the file's."""
        self._columns, self._header, self._section_unit = columns, header, unit
        self._time_header = " ".join(header[at] for at in reversed(columns.times))
        self._zone_header = cell(header, columns.zone)
        self._has_kinds = min(columns.kind, columns.source) != ABSENT

    def stamp(self, row: Row) -> int | None:
        stamp = self._stamp(row, None)
        if stamp is not None and is_wall_clock(stamp):
            zone = cell(row, self._columns.zone)
            offset_ms = self._zones.offset_ms(self._time_header, self._zone_header, zone)
            if offset_ms is not None:
                return self._stamp(row, offset_ms)
        return stamp

    def read(self, row: Row, stamp: int | None) -> None:
        columns, collector = self._columns, self._collector
        if len(row) > len(self._header) and self._has_split_number(row):
            collector.reject(SPLIT_NUMBER)
            return
        person, has_events = self._person(row), False
        for at, event_type in columns.events.items():
            has_events |= self._add_event(row, at, event_type, stamp, person)
        kind: EventType | RowKind = RowKind.UNSTATED
        if self._has_kinds:
            words = _word(row, columns.kind), _word(row, columns.source)
            kind = row_kind(*words, columns.holds_any_type)
        if kind is EventType.SENSOR_START:
            collector.add_event(stamp, kind, 1.0, person)
        elif has_events and is_missing(cell(row, columns.glucose)):
            return
        elif isinstance(kind, RowKind):
            self._read_glucose(row, kind, stamp, person)
        elif not columns.holds_any_type:
            collector.skip(OTHER_RECORD)  # the number could be this event's amount, or glucose
        elif not self._add_event(row, columns.glucose, kind, stamp, person):
            collector.reject(f"no {kind.label} value")

    def finish(self) -> None:
        collector = self._collector
        for person, columns in collector.people.items():
            blood, unknown = (
                self._doubtful.get((person, kind), array("q"))
                for kind in (RowKind.BLOOD, RowKind.UNKNOWN)
            )
            blood = blood if len(blood) < len(columns.stamps) - len(unknown) else array("q")
            unknown = unknown if person in self._named_sensor else array("q")
            columns.withdraw_readings(blood + unknown)
            collector.skip(METER, len(blood))
            collector.skip(OTHER_RECORD, len(unknown))
            refuse_mixed_traces(columns)
        if len(self._aliases) == len(collector.people) == 1:
            collector.people[""] = collector.people.popitem()[1]

    def _read_glucose(self, row: Row, kind: RowKind, stamp: int | None, person: str) -> None:
        columns, collector = self._columns, self._collector
        unit, unit_name = self._section_unit, ""
        if self._has_kinds or columns.unit != ABSENT:
            unit_name = _word(row, columns.unit)
            unit = _unit(unit_name) or _unit(_word(row, columns.kind)) or unit
        if kind is RowKind.METER or columns.is_meter:
            collector.skip(METER)
        elif kind is RowKind.NOT_MEASURED:
            collector.skip(_NOT_MEASURED)
        elif columns.is_tidy and kind in (RowKind.UNKNOWN, RowKind.UNSTATED):
            collector.reject(_UNKNOWN_TYPE)
        elif unit_name and not _unit(unit_name) and not is_missing(unit_name):
            collector.reject(OTHER_UNIT)
        elif collector.add_reading_cell(stamp, cell(row, columns.glucose), unit, person):
            if kind is RowKind.SENSOR:
                self._named_sensor.add(person)
            elif kind is not RowKind.UNSTATED:
                self._doubtful[person, kind].append(len(collector.people[person].stamps) - 1)

    def _add_event(
        self, row: Row, at: int, kind: EventType, stamp: int | None, person: str
    ) -> bool:
        """Says whether the cell held anything."""
        columns, text = self._columns, cell(row, at)
        if is_missing(text):
            return False
        row_type, qualifier = _word(row, columns.kind), _word(row, columns.insulin_kind)
        unit_at = columns.carb_unit if kind is EventType.CARBS else columns.insulin_unit
        if at == columns.glucose:
            name, unit = row_type, _word(row, unit_at) or _word(row, columns.unit)
        else:
            name, unit = self._header[at][:_LONGEST_WORD], _word(row, unit_at)
            qualifier = qualifier or (row_type if _SLOW_TYPE.search(row_type) else "")
        meant = qualified(kind, name, qualifier, unit)
        if isinstance(meant, EventType):
            self._collector.add_event_cell(stamp, meant, text, person)
        else:
            self._collector.skip(meant)
        return True

    def _has_split_number(self, row: Row) -> bool:
        return any(text.strip() for text in row[len(self._header) :]) and any(
            cell(row, at).isdigit() and cell(row, at + 1).isdigit()
            for at in (self._columns.glucose, *self._columns.events)
        )

    def _stamp(self, row: Row, offset_ms: int | None) -> int | None:
        columns, clock = self._columns, self._collector.clock
        time = cell(row, columns.times[-1])
        if columns.half_of_day != ABSENT:
            half = cell(row, columns.half_of_day)
            time += f" {half}m" if len(half) == 1 else f" {half}"
        if len(columns.times) == 1:
            return clock.stamp(time, offset_ms)
        return clock.stamp_parts(cell(row, columns.times[0]), time, offset_ms)

    def _person(self, row: Row) -> str:
        if ids := self._columns.ids:
            return "-".join([patient_from_cell(cell(row, at)) for at in ids])
        if not self._columns.names:
            return ""
        # Names keep people apart, and go no further.
        name = tuple(cell(row, at).lower() for at in self._columns.names)
        return self._aliases.setdefault(name, f"person-{len(self._aliases) + 1}")


def _word(row: Row, column: int) -> str:
    return cell(row, column)[:_LONGEST_WORD]
