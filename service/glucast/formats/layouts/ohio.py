"""OhioT1DM XML, both the 2018 and the 2020 release."""

from collections.abc import Mapping

from glucast.core.records import EventType
from glucast.core.units import Unit
from glucast.formats.basal import RESUME, Override
from glucast.formats.cells import parse_number
from glucast.formats.collector import METER, OTHER_RECORD, Collector
from glucast.formats.export import DateOrder

NAME = "OhioT1DM"
ROOTS = ("patient", "patients")
# Carbs come from `meal` alone: a bolus's `bwz_carb_input` is the same food again.
_EVENTS = {
    "basal": (EventType.BASAL_RATE, "value"),
    "bolus": (EventType.BOLUS, "dose"),
    "meal": (EventType.CARBS, "carbs"),
    "basis_heart_rate": (EventType.HEART_RATE, "value"),
    "basis_steps": (EventType.STEPS, "value"),
    "acceleration": (EventType.ACCELERATION, "value"),
}


class Elements:
    def __init__(self, collector: Collector) -> None:
        collector.unit, collector.clock.usual_order = Unit.MGDL, DateOrder.DMY
        self._collector = collector
        self._patient = ""

    def start(self, path: list[str], attributes: Mapping[str, str]) -> None:
        if path[-1] == "patient":
            self._patient = attributes.get("id", "").strip()
        elif path[-1] == "event":
            self._read_event(path[-2], attributes)

    def finish(self) -> None:
        """Every event is complete in its own element."""

    def _read_event(self, section: str, attributes: Mapping[str, str]) -> None:
        collector, patient = self._collector, self._patient
        if section not in (*_EVENTS, "glucose_level", "temp_basal"):
            collector.skip(METER if section == "finger_stick" else OTHER_RECORD)
            return
        stamp = collector.clock.stamp(attributes.get("ts") or attributes.get("ts_begin", ""))
        value = attributes.get("value", "")
        if section == "glucose_level":
            collector.add_reading_cell(stamp, value, person=patient)
        elif section in _EVENTS:
            kind, field = _EVENTS[section]
            amount = parse_number(attributes.get(field, ""))
            collector.add_event(stamp, kind, amount, patient, logbook="")
        elif (rate := parse_number(value)) is None:
            collector.reject("the temporary basal rate is not a number")
        elif (end := collector.clock.stamp(attributes.get("ts_end", ""))) != stamp:
            collector.add_override(stamp, Override(rate), patient)
            collector.add_override(end, RESUME, patient)
