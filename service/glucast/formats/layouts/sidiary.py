"""The SiDiary CSV that xDrip+ exports."""

from glucast.core.records import EventType
from glucast.core.units import Unit
from glucast.formats.cells import parse_number
from glucast.formats.collector import METER, OTHER_RECORD, Collector
from glucast.formats.export import DateOrder
from glucast.formats.nightscout_records import XDRIP_ERROR_MARKER
from glucast.formats.sections import refuse_other_header
from glucast.formats.table import ABSENT, Table, cell, find_column

_NAMES = ("day$", "time$", "udt cgms$", "bg level$", "ch gr$", "bolus$")


def read(table: Table, collector: Collector) -> str | None:
    for index, header in table.header_candidates():
        columns = [find_column(header, name) for name in _NAMES]
        if ABSENT not in columns[:3]:
            collector.unit, collector.clock.usual_order = Unit.MGDL, DateOrder.DMY
            for row in table.rows(index + 1):
                if not cell(row, columns[0])[:1].isdigit():
                    refuse_other_header(row, header)
                _read_row([cell(row, at) for at in columns], collector)
            return "xDrip+ SiDiary"
    return None


def _read_row(cells: list[str], collector: Collector) -> None:
    day, time, glucose, meter, carbs, bolus = cells
    stamp = collector.clock.stamp_parts(day, time)
    has_carbs = collector.add_event_cell(stamp, EventType.CARBS, carbs, logbook="")
    has_bolus = collector.add_event_cell(stamp, EventType.BOLUS, bolus, logbook="")
    if parse_number(glucose) == XDRIP_ERROR_MARKER:
        collector.reject("a sensor status code, not glucose")
    elif glucose:
        collector.add_reading_cell(stamp, glucose)
    elif not (has_carbs or has_bolus):
        collector.skip(METER if meter else OTHER_RECORD)
