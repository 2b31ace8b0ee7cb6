"""Dexcom Clarity CSV, in any language."""

import re
from collections import defaultdict
from functools import lru_cache

from glucast.core.records import EventType
from glucast.core.units import Unit
from glucast.formats.cells import (
    HIGH,
    LOW,
    fold,
    named_unit,
    parse_count,
    parse_glucose,
    parse_number,
)
from glucast.formats.collector import BAD_TIME, METER, OTHER_RECORD, SPLIT_NUMBER, Collector
from glucast.formats.event_words import FAST_ACTING, LONG_ACTING, UNKNOWN_INSULIN
from glucast.formats.sections import is_all_words, refuse_other_header
from glucast.formats.table import Row, Table, cell, locate_columns

_PLACES = {
    "time": (1, r"timestamp yyyy|zeitstempel jjjj|marca temporal aaaa"),
    "type": (2, r"event type|ereignisart|tipo de evento"),
    "subtype": (3, r"event subtype|ereignis unterart|subtipo"),
    "glucose": (7, r"glucose value|glukosewert|nivel de glucosa"),
    "insulin": (8, r"insulin value|insulinwert|.*insulina"),
    "carbs": (9, r"carb value|kohlenh|.*(?:carbohidrato|hidratos)"),
    "counter": (12, r"transmitter ?(?:time|zeit)|(?:hora|tiempo) del? transmisor"),
    "transmitter": (13, r"transmitter id|id del? transmisor"),
    "patient": (4, r"patient(?:en)? info|informacion del paciente"),
}
_TIME_PATTERN = re.compile(r"\(\w{4}-\w\w-\w\w.?\w\w:\w\w:\w\w\)")
_SENSOR_TYPE = re.compile(r"egv$|niveles estimados")
_METER_TYPE = re.compile(r"[ck]alib|etalonn|ijk|tarat|калибр|fasting|nuchter|ayun|jeun|digiuno")
_ALERT_TYPE = re.compile(r"al[ae]r|warn|waarsch|varning|avvis")
_LONGEST_OWNER = 200

_word = lru_cache(maxsize=256)(fold)


def read(table: Table, collector: Collector) -> str | None:
    for index, header in table.header_candidates():
        if columns := _columns(header):
            collector.unit = named_unit(cell(header, columns["glucose"]))
            reader = _RowReader(header, columns, collector)
            for row in table.rows(index + 1):
                reader.read(row)
            reader.finish()
            return "Dexcom Clarity"
    return None


def _columns(header: Row) -> dict[str, int] | None:
    return locate_columns(header, _PLACES, ("time", "type", "glucose"), _shift(header))


def _shift(header: Row) -> int | None:
    """The header spells out its time format, or has a rate of change four after the glucose."""
    for at, name in enumerate(header):
        if named_unit(cell(header, at + 6)) and (
            _TIME_PATTERN.search(name)
            or (at == 1 and named_unit(rate := cell(header, at + 10)) and "/min" in rate.lower())
        ):
            return at - 1
    return None


class _RowReader:
    def __init__(self, header: Row, columns: dict[str, int], collector: Collector) -> None:
        self._header, self._columns, self._collector = header, columns, collector
        self._unit: Unit | None = None  # of a pasted export, if it is not the first one's
        self._sensor_types: set[str] = set()
        self._undecided: dict[str, list[tuple[int | None, str, Unit | None]]] = defaultdict(list)
        self._range_words: dict[str, float] = {}

    def read(self, row: Row) -> None:
        collector = self._collector
        time, kind, subtype, glucose, insulin, carbs, counter, transmitter, patient = (
            cell(row, self._columns[key]) for key in _PLACES
        )
        if not time[:1].isdigit() and self._takes_as_header(row):
            return
        kind, subtype = _word(kind[:100]), _word(subtype[:100])
        if _SENSOR_TYPE.match(kind) or (glucose and counter and not _METER_TYPE.search(kind)):
            self._sensor_types.add(kind)
        if not time and kind not in self._sensor_types:
            self._learn_range_word(subtype, glucose)
            collector.owner = (collector.owner + fold(patient))[:_LONGEST_OWNER]
            return  # the patient, the devices and the alert settings
        stamp = collector.clock.stamp(time)
        if kind in self._sensor_types and glucose.isdigit() and insulin.isdigit():
            collector.reject(SPLIT_NUMBER)
        elif kind in self._sensor_types:
            columns = collector.people[""]
            at = len(columns.stamps)
            self._add_reading(stamp, glucose or subtype, self._unit)
            if len(columns.stamps) > at and (seconds := parse_count(counter)) is not None:
                columns.counters[at], columns.transmitters[at] = seconds, _word(transmitter[:100])
        elif insulin:
            self._add_insulin(stamp, subtype, parse_number(insulin))
        elif carbs:
            collector.add_event(stamp, EventType.CARBS, parse_number(carbs), logbook="")
        elif glucose and _METER_TYPE.search(kind):
            collector.skip(METER)
        elif glucose and not _ALERT_TYPE.search(kind):
            self._undecided[kind].append((stamp, glucose, self._unit))
        else:
            collector.skip(OTHER_RECORD if stamp is not None else BAD_TIME)

    def finish(self) -> None:
        """With no word or transmitter time to go by, the sensor wrote the most common type."""
        by_count = sorted(self._undecided.values(), key=len)
        if by_count and not self._sensor_types:
            for stamp, glucose, unit in by_count.pop():
                self._add_reading(stamp, glucose, unit)
        self._collector.skip(METER, sum(map(len, by_count)))

    def _takes_as_header(self, row: Row) -> bool:
        if not is_all_words(row):
            return False
        if columns := _columns(row):
            self._header, self._columns = row, columns
            self._unit = self._collector.section_unit(cell(row, columns["glucose"]))
        else:
            refuse_other_header(row, self._header)
        return columns is not None

    def _learn_range_word(self, subtype: str, threshold: str) -> None:
        """The Low and High alerts, with their thresholds, translate those two words."""
        unit = self._unit or self._collector.unit
        if subtype and unit and (number := parse_number(threshold)):
            is_low = number * unit.in_mgdl <= 110
            self._range_words[subtype] = LOW if is_low else HIGH

    def _add_reading(self, stamp: int | None, text: str, unit: Unit | None) -> None:
        if parse_glucose(text) is None and (beyond := self._range_words.get(fold(text))):
            self._collector.add_reading(stamp, beyond)
        else:
            self._collector.add_reading_cell(stamp, text, unit)

    def _add_insulin(self, stamp: int | None, subtype: str, units: float | None) -> None:
        if not subtype or FAST_ACTING.search(subtype):
            self._collector.add_event(stamp, EventType.BOLUS, units, logbook="")
        elif LONG_ACTING.search(subtype) or "basal" in subtype:
            self._collector.add_event(stamp, EventType.LONG_ACTING, units, logbook="")
        else:
            self._collector.reject(UNKNOWN_INSULIN)
