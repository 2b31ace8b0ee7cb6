"""Readings and events from JSON, one by one, so that a bad record costs only itself."""

import math
from collections.abc import Callable
from datetime import datetime, tzinfo
from typing import Any, Generic, NamedTuple, TypeVar

from glucast.core.errors import InvalidRecordError
from glucast.core.plausibility import MAX_AHEAD_MS, checked_event_value, checked_mgdl, checked_time
from glucast.core.records import EVENT_TYPES, Event, EventType, Reading
from glucast.core.units import SENSOR_HIGH_MGDL, SENSOR_LOW_MGDL, Unit, epoch_to_ms
from glucast.engine.times import to_ms

Record = TypeVar("Record", Reading, Event)

_OUT_OF_RANGE = {"low": SENSOR_LOW_MGDL, "high": SENSOR_HIGH_MGDL}
_NOT_A_TIME = "must be RFC 3339, such as 2026-03-15T12:40:00Z, or an epoch number"
_DATE_LENGTH = len("2026-03-15")


class ZoneNeededError(InvalidRecordError):
    pass


class Parsed(NamedTuple, Generic[Record]):
    records: list[Record]
    rejected: list[dict[str, Any]]
    needs_zone: bool


def parse_records(
    items: list[Any],
    parse: Callable[[dict[str, Any], int], Record],
    zone: tzinfo | None,
    now_ms: int,
    retention_ms: int,
) -> Parsed[Record]:
    records, rejected, needs_zone = [], [], False
    for index, item in enumerate(items):
        try:
            if not isinstance(item, dict):
                raise InvalidRecordError("record: must be an object")
            time_ms = parse_time(item.get("time"), zone, now_ms)
            records.append(parse(item, checked_time(time_ms, now_ms, retention_ms)))
        except InvalidRecordError as error:
            needs_zone = needs_zone or isinstance(error, ZoneNeededError)
            rejected.append({"index": index, "reason": str(error)})
    return Parsed(records, rejected, needs_zone)


def parse_reading(item: dict[str, Any], time_ms: int) -> Reading:
    value, unit = item.get("value"), Unit.MGDL
    if (named := item.get("unit")) is not None:
        try:
            unit = Unit(named)
        except ValueError:
            raise InvalidRecordError("unit: must be mg/dL or mmol/L") from None
    if isinstance(value, str) and (mgdl := _OUT_OF_RANGE.get(value.strip().lower())):
        return Reading(time_ms, mgdl)
    return Reading(time_ms, checked_mgdl(_number(value, 'a number, "low" or "high"'), unit))


def parse_event(item: dict[str, Any], time_ms: int) -> Event:
    named = item.get("type")
    event_type = EVENT_TYPES.get(named.strip().lower()) if isinstance(named, str) else None
    if event_type is None:
        raise InvalidRecordError(f"type: must be one of {', '.join(EVENT_TYPES)}")
    value = 1 if event_type is EventType.SENSOR_START else _number(item.get("value"), "a number")
    return Event(time_ms, event_type, checked_event_value(event_type, value))


def parse_time(value: object, zone: tzinfo | None, now_ms: int, field: str = "time") -> int:
    if value is None:
        raise InvalidRecordError(f"{field}: missing")
    if not isinstance(value, str) or value.replace(".", "", 1).isdecimal():
        epoch = _number(value, _NOT_A_TIME.removeprefix("must be "), field)
        if not math.isfinite(epoch):
            raise InvalidRecordError(f"{field}: not a finite number")
        return epoch_to_ms(epoch)
    text = value.strip().upper()
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise InvalidRecordError(f"{field}: {_NOT_A_TIME}") from None
    if moment.tzinfo:
        return to_ms(moment)
    if field == "time" and len(text) <= _DATE_LENGTH:
        raise InvalidRecordError("time: has a date but no time of day")
    if zone is None:
        raise ZoneNeededError(f"{field}: has no offset; add one, or set the patient's timezone")
    # When the clocks go back an hour comes twice. A live reading is from the pass nearest to now;
    # put in the other, it would be stale or refused, and a low would be missed.
    passes_ms = (to_ms(moment.replace(tzinfo=zone, fold=fold)) for fold in (0, 1))
    return min(
        passes_ms, key=lambda time_ms: (time_ms > now_ms + MAX_AHEAD_MS, abs(time_ms - now_ms))
    )


def _number(value: object, expected: str, field: str = "value") -> float:
    if value is None:
        raise InvalidRecordError(f"{field}: missing")
    if isinstance(value, int | float | str) and not isinstance(value, bool):
        try:
            return float(value)
        except OverflowError:
            return math.inf
        except ValueError:
            pass
    raise InvalidRecordError(f"{field}: must be {expected}")
