"""OhioT1DM XML, both the 2018 and the 2020 release."""

from xml.etree.ElementTree import ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser

from glucast.core.records import EventType
from glucast.core.units import Unit
from glucast.formats.basal import RESUME, Override
from glucast.formats.cells import parse_number
from glucast.formats.collector import METER, OTHER_RECORD, Collector
from glucast.formats.decoding import Text
from glucast.formats.export import DateOrder, FormatError

_MAX_DEPTH = 32
# Carbs come from `meal` alone: a bolus's `bwz_carb_input` is the same food again.
_EVENTS = {
    "basal": (EventType.BASAL_RATE, "value"),
    "bolus": (EventType.BOLUS, "dose"),
    "meal": (EventType.CARBS, "carbs"),
    "basis_heart_rate": (EventType.HEART_RATE, "value"),
    "basis_steps": (EventType.STEPS, "value"),
    "acceleration": (EventType.ACCELERATION, "value"),
}


def read_xml(text: Text, collector: Collector) -> str:
    collector.unit, collector.clock.usual_order = Unit.MGDL, DateOrder.DMY
    parser = DefusedXMLParser(target=_Elements(collector))
    try:
        for index, chunk in enumerate(text.chunks()):
            parser.feed(chunk if index else chunk.lstrip())
        parser.close()
    except DefusedXmlException:
        raise FormatError("the XML declares entities, which no export does") from None
    except ParseError as error:
        line = error.position[0]
        raise FormatError(f"the XML is damaged or cut short at line {line:,}") from None
    return "OhioT1DM"


class _Elements:
    """Takes the parser's calls, so that no tree is built."""

    def __init__(self, collector: Collector) -> None:
        self._collector = collector
        self._path: list[str] = []
        self._patient = ""

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        self._path.append(tag.rpartition("}")[2].lower())
        if self._path[0] not in ("patient", "patients"):
            raise FormatError("the only XML layout supported is OhioT1DM, whose root is <patient>")
        if len(self._path) > _MAX_DEPTH:
            raise FormatError(f"the XML is nested over {_MAX_DEPTH} deep")
        if self._path[-1] == "patient":
            self._patient = attributes.get("id", "").strip()
        elif self._path[-1] == "event":
            self._read_event(self._path[-2], attributes)

    def end(self, tag: str) -> None:
        self._path.pop()

    def close(self) -> None:
        """The parser asks for this at the end of the document."""

    def _read_event(self, section: str, attributes: dict[str, str]) -> None:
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
