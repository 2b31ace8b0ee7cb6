"""Readings and events from JSON, one by one, so that a bad record costs only itself."""

import math
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime, tzinfo
from itertools import compress
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from glucast.core.errors import InvalidRecordError, ZoneNeededError
from glucast.core.forecast import FRESH_MS
from glucast.core.plausibility import checked_event_value, checked_mgdl, checked_time
from glucast.core.records import EVENT_TYPES, Event, EventType, Reading
from glucast.core.units import (
    DAY_MS,
    MINUTE_MS,
    SENSOR_HIGH_MGDL,
    SENSOR_LOW_MGDL,
    Unit,
    epoch_to_ms,
)
from glucast.engine.times import to_ms
from glucast.formats.times.daylight_saving import place_readings

Record = TypeVar("Record", Reading, Event)

_OUT_OF_RANGE = {"low": SENSOR_LOW_MGDL, "high": SENSOR_HIGH_MGDL}
_TIME_FORMS = "RFC 3339, such as 2026-03-15T12:40:00Z, or an epoch number"
_FAR_MS = 400 * DAY_MS  # beyond any retention
_DATE_LENGTH = len("2026-03-15")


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
    placed_ms = _placed_times(items, zone, now_ms) if zone else {}
    for index, item in enumerate(items):
        try:
            if not isinstance(item, dict):
                raise InvalidRecordError("record: must be an object")
            time_ms, second_pass_ms = parse_time(item.get("time"), zone)
            if second_pass_ms != time_ms:
                if index not in placed_ms:
                    raise InvalidRecordError("time: that hour came twice; add an offset")
                time_ms = placed_ms[index]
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


def parse_time(value: object, zone: tzinfo | None, field: str = "time") -> tuple[int, int]:
    """The time on the clock's first and second pass. They differ only when the clocks go back."""
    if value is None:
        raise InvalidRecordError(f"{field}: missing")
    if not isinstance(value, str) or value.replace(".", "", 1).isdecimal():
        epoch = _number(value, _TIME_FORMS, field)
        if not math.isfinite(epoch):
            raise InvalidRecordError(f"{field}: not a finite number")
        time_ms = epoch_to_ms(epoch)
        return time_ms, time_ms
    text = value.strip().upper()
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise InvalidRecordError(f"{field}: must be {_TIME_FORMS}") from None
    if moment.tzinfo:
        time_ms = to_ms(moment)
        return time_ms, time_ms
    if field == "time" and len(text) <= _DATE_LENGTH:
        raise InvalidRecordError("time: has a date but no time of day")
    if zone is None:
        raise ZoneNeededError(f"{field}: has no offset; add one, or set the patient's timezone")
    first_ms, second_ms = (to_ms(moment.replace(tzinfo=zone, fold=fold)) for fold in (0, 1))
    return first_ms, max(first_ms, second_ms)


def _placed_times(items: list[Any], zone: tzinfo, now_ms: int) -> dict[int, int]:
    """By index, the true time of each record in the repeated hour that can be placed."""
    passes = {}
    for index, item in enumerate(items):
        with suppress(InvalidRecordError):
            both_ms = parse_time(item.get("time") if isinstance(item, dict) else None, zone)
            if abs(both_ms[0] - now_ms) < _FAR_MS:
                passes[index] = both_ms
    if all(first_ms == second_ms for first_ms, second_ms in passes.values()):
        return {}
    first_ms, second_ms = np.array(list(passes.values())).T
    time_ms, placed = place_readings(first_ms, second_ms, np.zeros(len(passes)), {})
    # Wholly inside that hour, the order cannot tell. A live upload is the one that ends about now.
    ends_now = -FRESH_MS <= second_ms.max() - now_ms <= MINUTE_MS
    if ends_now and (first_ms != second_ms).all() and (time_ms == first_ms).all():
        time_ms = second_ms
    return dict(compress(zip(passes, time_ms.tolist(), strict=True), placed))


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
