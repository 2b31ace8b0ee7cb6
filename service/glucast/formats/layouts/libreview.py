"""LibreView CSV in any language, and the file of the older desktop program."""

import re

from glucast.core.records import EventType
from glucast.core.units import Unit
from glucast.formats.cells import fold, named_unit, parse_number
from glucast.formats.collector import CARB_PORTIONS, METER, OTHER_RECORD, SPLIT_NUMBER, Collector
from glucast.formats.event_words import PORTIONS
from glucast.formats.export import DateOrder, FormatError
from glucast.formats.sections import Rows, is_all_words, refuse_other_header
from glucast.formats.table import ABSENT, Row, Table, cell, locate_columns
from glucast.formats.times.timestamps import only_order, parse_timestamp

_PLACES = {
    "serial": (1, r"serial number|seriennummer|numero de seri"),
    "time": (2, r"(?:device |meter )?time(?:stamp)?$|geratezeitstempel|sello de tiempo"),
    "type": (3, r"record type|aufzeichnungstyp|tipo de registro"),
    "glucose": (4, r"historic glucose|glukosewert verlauf|historial de glucosa"),
    "rapid": (7, r"(?:rapid acting|schnellwirkendes) insulin|insulina de accion rapida unid"),
    "carbs": (9, r"carbohydrates grams|kohlenhydrate gramm|carbohidratos gramos"),
    "portions": (10, r"carbohydrates (?:serv|port)|kohlenhydrate port|carbohidratos porc"),
    "long": (12, r"long acting insulin|depotinsulin|insulina de accion prolongada unid"),
}
# The desktop program has just a row number before the time, and one column for carbs.
_DESKTOP_PLACES = _PLACES | {
    "serial": (ABSENT, _PLACES["serial"][1]),
    "portions": (ABSENT, _PLACES["portions"][1]),
    "long": (11, _PLACES["long"][1]),
}
# A clinic's report of 2018 starts with the time, and has the size of a serving among its columns.
_CLINIC_PLACES = _PLACES | {
    "serial": (ABSENT, _PLACES["serial"][1]),
    "long": (13, _PLACES["long"][1]),
}
_CLINIC_COLUMNS = 18
_HISTORIC, _SCAN, _STRIP = 0, 1, 2
_SAMPLE_ROWS = 20


def read(table: Table, collector: Collector) -> str | None:
    for index, header in table.header_candidates():
        if columns := _columns(header, table.head[index + 1 :]):
            collector.unit = named_unit(cell(header, columns["glucose"]))
            collector.clock.usual_order = _title_order(table.head[:index])
            _read_rows(header, columns, Rows(table.rows(index + 1)), collector)
            return "LibreView"
    return None


def _columns(header: Row, rows: list[Row]) -> dict[str, int] | None:
    shift = _shift(header, rows)
    is_desktop = shift == -1 and cell(rows[0], 0).isdigit()
    places = _DESKTOP_PLACES if is_desktop else _PLACES
    if shift == -2:
        places = _CLINIC_PLACES
    columns = locate_columns(header, places, ("time", "type", "glucose"), shift)
    if columns and PORTIONS.search(fold(cell(header, columns["carbs"]))):
        columns |= {"carbs": ABSENT, "portions": columns["carbs"]}
    return columns


def _shift(header: Row, rows: list[Row]) -> int | None:
    """A time and a one-digit type, then the historic and the scan column, each with its unit."""
    at = next((at for at, name in enumerate(header) if named_unit(name)), 0)
    is_clinic = at == 2 and len(header) == _CLINIC_COLUMNS
    if (at < 3 and not is_clinic) or not named_unit(cell(header, at + 1)) or len(header) < at + 8:
        return None
    has_shape = any(
        parse_number(cell(row, at - 1)) in range(10) and parse_timestamp(cell(row, at - 2))
        for row in rows[:_SAMPLE_ROWS]
    )
    return at - 4 if has_shape else None


def _title_order(titles: list[Row]) -> DateOrder | None:
    """The title's "Generated on" follows the same account setting as the rows."""
    return only_order(text for title in titles for text in title if "utc" in text.lower())


def _read_rows(header: Row, columns: dict[str, int], rows: Rows, collector: Collector) -> None:
    unit = None  # of a pasted export, if it is not the first one's
    for row in rows:
        if (kind := parse_number(cell(row, columns["type"]))) is not None:
            _read_row(row, kind, columns, unit, collector)
        elif row == header:
            continue
        elif is_all_words(row) and (found := _columns(row, rows.peek(_SAMPLE_ROWS))):
            header, columns = row, found
            unit = collector.section_unit(cell(row, columns["glucose"]))
        else:
            refuse_other_header(row, header)
            if len({collector.clock.usual_order, _title_order([row])} - {None}) > 1:
                raise FormatError(
                    "the file joins exports with different date orders; read them one at a time"
                )
            collector.reject("the record type is not a number")


def _read_row(
    row: Row, kind: float, columns: dict[str, int], unit: Unit | None, collector: Collector
) -> None:
    if kind == _SCAN and cell(row, columns["glucose"]) and cell(row, columns["serial"]) == "":
        kind = _HISTORIC  # as the clinic's report numbers its automatic readings
    if kind == _SCAN:
        collector.skip("scan, not an automatic reading")
    elif kind == _STRIP:
        collector.skip(METER)
    elif kind == _HISTORIC and _has_split_glucose(row, columns):
        collector.reject(SPLIT_NUMBER)
    elif kind == _HISTORIC:
        stamp = collector.clock.stamp(cell(row, columns["time"]))
        collector.add_reading_cell(stamp, cell(row, columns["glucose"]), unit)
    else:
        _read_logbook_row(row, columns, collector)


def _has_split_glucose(row: Row, columns: dict[str, int]) -> bool:
    """An automatic reading's row has no scan, so one digit there is the reading's decimal."""
    after = columns["glucose"] + 1
    return after not in columns.values() and re.fullmatch(r"\d", cell(row, after)) is not None


def _read_logbook_row(row: Row, columns: dict[str, int], collector: Collector) -> None:
    kinds = {"rapid": EventType.BOLUS, "carbs": EventType.CARBS, "long": EventType.LONG_ACTING}
    amounts = {kind: text for key, kind in kinds.items() if (text := cell(row, columns[key]))}
    for kind, text in amounts.items():
        stamp = collector.clock.stamp(cell(row, columns["time"]))
        collector.add_event(stamp, kind, parse_number(text), logbook=cell(row, columns["serial"]))
    if not amounts:
        has_portions = cell(row, columns["portions"])
        collector.skip(CARB_PORTIONS if has_portions else OTHER_RECORD)
