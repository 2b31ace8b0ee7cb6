"""Any table of times and glucose, and the tidy CSV, which is one with a `type` column."""

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from glucast.core.records import EventType
from glucast.core.units import Unit
from glucast.formats.cells import header_words, is_missing, named_unit, parse_glucose
from glucast.formats.collector import METER, OTHER_RECORD, OTHER_UNIT, SPLIT_NUMBER, Collector
from glucast.formats.export import FormatError
from glucast.formats.json_values import Document, text_at
from glucast.formats.layouts.plain_columns import (
    EVENT_NAMES,
    METER_WORDS,
    PlainColumns,
    named_columns,
    unnamed_columns,
)
from glucast.formats.table import ABSENT, MOST_COLUMNS, Row, Table, cell
from glucast.formats.tidy import patient_from_cell
from glucast.formats.timestamps import parse_timestamp

_GLUCOSE_TYPE = re.compile(
    r"(?:(?:sensor|cgm|historic) )?(?:glu[ck]os[ea]|cgm|sgv|egv|cbg|sg|sensor|historic)"
    r"(?: (?:reading|value|level|mg|mmol).*)?$"
)
_UNKNOWN_TYPE = "the type is neither glucose nor a known event"


def read(table: Table, collector: Collector) -> str | None:
    headers = {
        index: columns
        for index, row in table.header_candidates()
        if (columns := named_columns(row, table.head[index + 1 :]))
    }
    if headers:
        # A title or a row of group names can pass for a header too, but explains fewer columns.
        index = max(headers, key=lambda index: headers[index].explained)
        columns, header = headers[index], table.head[index]
        if _is_row_of_units(units := table.head[index + 1], columns):
            collector.unit, index = named_unit(cell(units, columns.glucose)), index + 1
        return _read_rows(columns, header, table.rows(index + 1), collector)
    for index, row in table.header_candidates():
        if columns := unnamed_columns(table.head[index:]):
            # Under a header that names something else, these numbers are not glucose.
            if any(cell(title, columns.glucose) for title in table.head[:index]):
                return None
            return _read_rows(columns, [""] * len(row), table.rows(index), collector)
    return None


def _is_row_of_units(row: Row, columns: PlainColumns) -> bool:
    text = cell(row, columns.glucose)
    return named_unit(text) is not None and parse_glucose(text) is None


def read_objects(head: Sequence[Document], records: Iterable[object], collector: Collector) -> str:
    """Reads flat JSON objects as a table, with their keys for a header."""
    header = list(dict.fromkeys(key for record in head for key in record))[:MOST_COLUMNS]

    def as_row(record: object) -> Row:
        return [text_at(record, key) for key in header]

    columns = named_columns(header, list(map(as_row, head)))
    if columns is None:
        raise FormatError(
            "found no readings in the JSON: it is not from Nightscout, Tidepool, the Dexcom API or "
            "FHIR, and its records have no time and glucose"
        )
    _read_rows(columns, header, map(as_row, records), collector)
    return "plain JSON"


def _read_rows(
    columns: PlainColumns, header: Row, rows: Iterable[Row], collector: Collector
) -> str:
    if re.search(r"\bg l\b", header_words(cell(header, columns.glucose))):
        raise FormatError("the glucose is in g/L; multiply it by 100, and name the unit mg/dL")
    is_tidy = columns.holds_any_type and columns.kind != ABSENT
    collector.unit = named_unit(cell(header, columns.glucose)) or collector.unit
    if is_tidy and not collector.unit and not collector.options.unit:
        collector.unit = Unit.MGDL
    reader = _RowReader(columns, header, collector)
    for row in rows:
        if row != header:
            reader.read(row)
    if len(reader.aliases) == 1 and collector.people:
        collector.people[""] = collector.people.popitem()[1]
    return "tidy CSV" if is_tidy else "plain CSV"


class _RowReader:
    def __init__(self, columns: PlainColumns, header: Row, collector: Collector) -> None:
        self._columns, self._collector, self._width = columns, collector, len(header)
        self._numbers = [at for at in (columns.glucose, *columns.events) if at != ABSENT]
        named = re.search(r"(?:utc|gmt)(?: ?[-+][\d:]+)?", header[columns.times[-1]].lower())
        self._header_offset_ms = _offset_ms(named[0]) if named else None
        self.aliases: dict[tuple[str, ...], str] = {}

    def read(self, row: Row) -> None:
        columns, collector = self._columns, self._collector
        if len(row) > self._width and self._has_split_number(row):
            collector.reject(SPLIT_NUMBER)
            return
        stamp, person = self._stamp(row), self._person(row)
        has_events = False
        for at, event_type in columns.events.items():
            has_events |= collector.add_event_cell(stamp, event_type, cell(row, at), person)
        text = cell(row, columns.glucose)
        kind = _kind(cell(row, columns.kind)[:60]) if columns.kind != ABSENT else None
        if kind is EventType.SENSOR_START:
            collector.add_event(stamp, kind, 1.0, person)
        elif has_events and is_missing(text):
            return
        elif kind == METER:
            collector.skip(METER)
        elif isinstance(kind, EventType) and not columns.holds_any_type:
            collector.skip(OTHER_RECORD)  # the number could be this event's amount, or glucose
        elif kind is None or not columns.holds_any_type:
            self._add_reading(stamp, text, cell(row, columns.unit)[:60], person)
        elif isinstance(kind, str):
            collector.reject(kind)
        elif not collector.add_event_cell(stamp, kind, text, person):
            collector.reject(f"no {kind.label} value")

    def _add_reading(self, stamp: int | None, text: str, unit_name: str, person: str) -> None:
        if _unit(unit_name) or is_missing(unit_name):
            self._collector.add_reading_cell(stamp, text, _unit(unit_name), person)
        else:
            self._collector.reject(OTHER_UNIT)

    def _has_split_number(self, row: Row) -> bool:
        return any(text.strip() for text in row[self._width :]) and any(
            cell(row, at).isdigit() and cell(row, at + 1).isdigit() for at in self._numbers
        )

    def _stamp(self, row: Row) -> int | None:
        columns, clock = self._columns, self._collector.clock
        offset_ms = self._header_offset_ms
        if offset_ms is None and columns.zone != ABSENT:
            offset_ms = self._row_offset_ms(cell(row, columns.zone))
        time = cell(row, columns.times[-1])
        if columns.half_of_day != ABSENT:
            time += " " + cell(row, columns.half_of_day)
        if len(columns.times) == 1:
            return clock.stamp(time, offset_ms)
        return clock.stamp_parts(cell(row, columns.times[0]), time, offset_ms)

    def _row_offset_ms(self, text: str) -> int | None:
        if "/" not in text or is_missing(text):
            return _offset_ms(text[:60])
        clock = self._collector.clock
        try:
            zone = ZoneInfo(text)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            return None
        if clock.stated_zone not in (None, zone):
            raise FormatError("the rows name several time zones; write the times with offsets")
        clock.stated_zone = zone
        return None

    def _person(self, row: Row) -> str:
        if not self._columns.names:
            return patient_from_cell(cell(row, self._columns.patient))
        # Names keep people apart, and go no further.
        name = tuple(cell(row, at).lower() for at in self._columns.names)
        return self.aliases.setdefault(name, f"person-{len(self.aliases) + 1}")


_unit = lru_cache(maxsize=256)(named_unit)


@lru_cache(maxsize=256)
def _kind(text: str) -> EventType | str | None:
    """An event type, None for glucose, or the reason to skip the row."""
    words = header_words(text)
    if _GLUCOSE_TYPE.match(words):
        return None
    if METER_WORDS.search(words):
        return METER
    return next((kind for kind, name in EVENT_NAMES.items() if name.match(words)), _UNKNOWN_TYPE)


@lru_cache(maxsize=256)
def _offset_ms(text: str) -> int | None:
    if re.fullmatch(r"[-+]\d{3}", text):
        return None  # minutes, whose sign programs disagree on
    timestamp = parse_timestamp(f"00:00:00 {text}")
    return timestamp.offset_ms if timestamp else None
