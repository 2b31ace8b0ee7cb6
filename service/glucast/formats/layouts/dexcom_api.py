"""The `egvs` reply of the Dexcom API, versions 2 and 3."""

from glucast.formats.cells import HIGH, LOW, json_number, named_unit
from glucast.formats.collector import METER, NO_GLUCOSE, OTHER_RECORD, Collector
from glucast.formats.json_values import Document, text_at, word_at

NAME = "Dexcom API"
# Calibrations and events have a time, a value and a unit too, but none of these.
_SENSOR_FIELDS = {"trend", "trendRate", "status", "realtimeValue", "smoothedValue"}


def claims(record: Document) -> bool:
    return "systemTime" in record


def read_record(record: Document, collector: Collector) -> None:
    kind = record.get("recordType")
    if "eventType" in record or not (kind == "egv" or record.keys() & _SENSOR_FIELDS):
        collector.skip(METER if kind == "calibration" else OTHER_RECORD)
        return
    status = word_at(record, "status")
    value = {"low": LOW, "high": HIGH}.get(status, json_number(record.get("value")))
    if value is None:
        collector.reject(NO_GLUCOSE)
        return
    # `systemTime` is UTC, though a receiver's does not say so.
    stamp = collector.clock.stamp(text_at(record, "systemTime"), default_offset_ms=0)
    collector.add_reading(stamp, value, named_unit(text_at(record, "unit")))
