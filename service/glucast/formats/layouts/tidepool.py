"""Tidepool JSON, from the API or the web download."""

from typing import Any

import orjson

from glucast.core.records import EventType
from glucast.formats.cells import HIGH, LOW, json_number, named_unit
from glucast.formats.collector import CARB_PORTIONS, METER, NO_GLUCOSE, OTHER_RECORD, Collector
from glucast.formats.export import FormatError
from glucast.formats.json_values import Document, dig, text_at, word_at

NAME = "Tidepool"
_OWN_TYPES = ("cbg", "smbg", "wizard", "deviceEvent", "upload", "pumpSettings")
_OWN_FIELDS = {"uploadId", "deviceTime", "subType", "deliveryType", "nutrition", "dose"}
_HIGHEST_DEXCOM_MGDL = 400


def claims(record: Document) -> bool:
    if "exportError" in record:
        return True
    has_own_shape = record.get("type") in _OWN_TYPES or record.keys() & _OWN_FIELDS
    return bool("type" in record and "time" in record and has_own_shape)


def read_record(record: Document, collector: Collector) -> None:
    if "exportError" in record:
        raise FormatError("Tidepool cut this export short with an error; download it again")
    stamp = collector.clock.stamp(text_at(record, "time"), default_offset_ms=0)
    match word_at(record, "type"):
        case "cbg":
            _read_glucose(record, stamp, collector)
        case "smbg":
            collector.skip(METER)
        case "bolus":
            parts = [json_number(record.get(part)) for part in ("normal", "extended")]
            units = None if parts == [None, None] else sum(part or 0 for part in parts)
            collector.add_event(stamp, EventType.BOLUS, units)
        case "insulin":
            acting = text_at(_unquoted(record, "formulation"), "simple", "actingType")
            kind = EventType.LONG_ACTING if acting in ("long", "intermediate") else EventType.BOLUS
            collector.add_event(stamp, kind, json_number(dig(_unquoted(record, "dose"), "total")))
        case "basal":
            is_suspend = record.get("deliveryType") == "suspend"
            rate = 0.0 if is_suspend else json_number(record.get("rate"))
            collector.add_event(stamp, EventType.BASAL_RATE, rate)
        case "wizard" if record.get("carbUnits") == "exchanges":
            collector.skip(CARB_PORTIONS)
        case "wizard" if record.get("carbInput"):
            collector.add_event(stamp, EventType.CARBS, json_number(record["carbInput"]))
        case "food" if grams := dig(_unquoted(record, "nutrition"), "carbohydrate", "net"):
            collector.add_event(stamp, EventType.CARBS, json_number(grams))
        case _:
            collector.skip(OTHER_RECORD)


def _read_glucose(record: Document, stamp: int | None, collector: Collector) -> None:
    value = json_number(record.get("value"))
    annotations = _unquoted(record, "annotations")
    for note in annotations if isinstance(annotations, list) else ():
        if dig(note, "code") == "bg/out-of-range":
            # Libre reads up to 500, so its "high" is better told by the value than by 401.
            is_libre = (json_number(dig(note, "threshold")) or 0) > _HIGHEST_DEXCOM_MGDL + 1
            beyond = {"low": LOW} if is_libre and value else {"low": LOW, "high": HIGH}
            value = beyond.get(text_at(note, "value"), value)
    if value is None:
        collector.reject(NO_GLUCOSE)
    else:
        collector.add_reading(stamp, value, named_unit(text_at(record, "units")))


def _unquoted(record: Document, field: str) -> Any:
    """The web download writes nested objects as strings of JSON."""
    value = record.get(field)
    try:
        return orjson.loads(value) if isinstance(value, str) else value
    except orjson.JSONDecodeError:
        return None
