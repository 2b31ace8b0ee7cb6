"""Medtronic CareLink CSV: sections, each under its own header, whose columns go by name."""

import math
import re

from glucast.core.records import EventType
from glucast.formats.basal import RESUME, SUSPEND, Override
from glucast.formats.cells import HIGH, LOW, header_words, is_missing, named_unit, parse_number
from glucast.formats.collector import CARB_PORTIONS, METER, OTHER_RECORD, Collector
from glucast.formats.table import ABSENT, Row, Table, cell, find_column
from glucast.formats.timestamps import parse_timestamp

_NAMES = {
    "date": "date$",
    "time": "time$",
    "glucose": "sensor glucose",
    "exception": "sensor exception",
    "meter": "bg reading",
    "bolus": "bolus volume delivered",
    "source": "bolus source",
    "carbs": "bwz carb input (?:g|$)",
    "portions": "bwz carb input [^g]",
    "basal": "basal rate",
    "temp": "temp basal amount",
    "temp_type": "temp basal type",
    "temp_duration": "temp basal duration",
    "suspend": "suspend$",
    "marker": "event marker",
}
_MARKER = re.compile(r"(insulin|meal) ?: ?([\d.,]+) ?([a-z]*)")


def read(table: Table, collector: Collector) -> str | None:
    for index, header in table.header_candidates():
        if columns := _columns(header):
            _read_sections(table, index, columns, collector)
            return "CareLink"
    return None


def _columns(header: Row) -> dict[str, int] | None:
    if find_column(header, "bwz |isig value|bolus volume delivered") == ABSENT:
        return None
    columns = {key: find_column(header, pattern) for key, pattern in _NAMES.items()}
    return None if ABSENT in (columns["date"], columns["time"], columns["glucose"]) else columns


def _read_sections(table: Table, start: int, columns: dict[str, int], collector: Collector) -> None:
    for row in table.rows(start):
        if next(filter(None, row), "").strip().startswith("-----") and not _is_dated(row, columns):
            continue
        if not _is_dated(row, columns) and (header := _columns(row)):
            columns = header
            collector.unit = named_unit(row[columns["glucose"]]) or collector.unit
            continue
        cells = {key: text for key, at in columns.items() if not is_missing(text := cell(row, at))}
        stamp = collector.clock.stamp_parts(cells.pop("date", ""), cells.pop("time", ""))
        if "auto insulin" in header_words(cells.get("source", "")):
            collector.skip("a whole day's automatic insulin, not a dose")
        elif not sum(read_part(cells, stamp, collector) for read_part in _PARTS):
            reason = CARB_PORTIONS if "portions" in cells else OTHER_RECORD
            collector.skip(METER if "meter" in cells else reason)


def _is_dated(row: Row, columns: dict[str, int]) -> bool:
    return cell(row, columns["date"])[:1].isdigit()


def _read_glucose(cells: dict[str, str], stamp: int | None, collector: Collector) -> bool:
    if "glucose" in cells:
        collector.add_reading_cell(stamp, cells["glucose"])
        return True
    beyond = re.search(r"(below) (?:40|50)|above 400", header_words(cells.get("exception", "")))
    if beyond:
        collector.add_reading(stamp, LOW if beyond[1] else HIGH)
    return beyond is not None


def _read_amounts(cells: dict[str, str], stamp: int | None, collector: Collector) -> bool:
    kinds = {"bolus": EventType.BOLUS, "carbs": EventType.CARBS, "basal": EventType.BASAL_RATE}
    amounts = [(kind, cells[key]) for key, kind in kinds.items() if key in cells]
    for name, amount, unit in _MARKER.findall(cells.get("marker", "").lower()):
        if name == "insulin" or unit[:1] in ("g", ""):
            kind = EventType.BOLUS if name == "insulin" else EventType.CARBS
            amounts.append((kind, amount.rstrip(".,")))
    for kind, text in amounts:
        collector.add_event_cell(stamp, kind, text, logbook="")
    return bool(amounts)


def _read_override(cells: dict[str, str], stamp: int | None, collector: Collector) -> bool:
    state = cells.get("suspend", "").lower()
    amount = parse_number(cells.get("temp", "").rstrip("%"))
    if "suspend" in state or "normal" in state:
        collector.add_override(stamp, RESUME if "normal" in state else SUSPEND)
    elif amount is not None:
        length = parse_timestamp(cells.get("temp_duration", ""))
        duration_ms = math.inf if length is None or length.clock_ms is None else length.clock_ms
        is_percent = cells.get("temp_type", "").lower() == "percent"
        collector.add_override(stamp, Override(amount, is_percent, duration_ms))
    else:
        return False
    return True


_PARTS = (_read_glucose, _read_amounts, _read_override)
