"""Which values and times can be real. Every way in shares these rules and their wording."""

import math

import numpy as np

from glucast.core.errors import GlucastError, InvalidRecordError
from glucast.core.records import Events, EventType
from glucast.core.summary import BLOCK_MS
from glucast.core.units import DAY_MS, LOW_MGDL, MINUTE_MS, Unit

MIN_MGDL = 20
MAX_MGDL = 1_000
MAX_MMOL = 35  # past any sensor's range, so a larger number is mg/dL
# Sensors sit at the ends of their range for as long as glucose is beyond them.
SENSOR_MIN_MGDL, SENSOR_MAX_MGDL = 40, 400
MAX_AHEAD_MS = 5 * MINUTE_MS
# A live feed's newest reading raises an alarm up to this age.
LIVE_MS = 60 * MINUTE_MS

# What Dexcom's receivers, and the apps that copy them, send in place of glucose.
STATUS_CODES = frozenset({0, 1, 2, 3, 5, 6, 9, 10, 12})
_NEARLY_LOW_MGDL = 100

MAX_EVENTS_A_BLOCK = 720  # of one type

MAX_EVENT_VALUE = {
    EventType.BOLUS: 100,
    EventType.BASAL_RATE: 50,
    EventType.LONG_ACTING: 300,
    EventType.CARBS: 1_000,
    EventType.STEPS: 100_000,
    EventType.HEART_RATE: 300,
    EventType.ACCELERATION: 100_000,
    EventType.SENSOR_START: 1,
}


def checked_mgdl(value: float, unit: Unit = Unit.MGDL) -> float:
    """Converts to mg/dL, or says why the value is not glucose."""
    mgdl = value * unit.in_mgdl
    if MIN_MGDL <= mgdl <= MAX_MGDL:
        return mgdl
    if not math.isfinite(value):
        raise InvalidRecordError("value: not a finite number")
    if mgdl > MAX_MGDL:
        hint = "; it looks like mg/dL" if unit is Unit.MMOL else ""
        raise InvalidRecordError(f"value: {value:g} {unit} is over {MAX_MGDL:,} mg/dL{hint}")
    hint = ""
    if unit is Unit.MGDL and value > 0:
        hint = '; it looks like mmol/L, or a status code. For mmol/L, add "unit": "mmol/L"'
    raise InvalidRecordError(f"value: {value:g} {unit} is under {MIN_MGDL} mg/dL{hint}")


def is_off_the_scale(value: float, before_mgdl: float) -> bool:
    """Whether a value under 20 is a fall that went on, rather than a status code or mmol/L."""
    if max(STATUS_CODES) < value < MIN_MGDL:
        return before_mgdl < _NEARLY_LOW_MGDL
    is_whole = 0 < value < MIN_MGDL and value % 1 == 0
    return is_whole and value not in STATUS_CODES and before_mgdl < LOW_MGDL


def checked_event_value(event_type: EventType, value: float) -> float:
    if event_type is EventType.SENSOR_START:
        return 1.0
    if not math.isfinite(value):
        raise InvalidRecordError("value: not a finite number")
    if not 0 <= value <= MAX_EVENT_VALUE[event_type]:
        raise InvalidRecordError(
            f"value: {event_type.label} must be from 0 to {MAX_EVENT_VALUE[event_type]:,}, "
            f"not {value:g}"
        )
    return value


def check_event_density(events: Events) -> None:
    """Every reading loads its patient's recent events, so their number is bounded."""
    groups, counts = np.unique(events.time_ms // BLOCK_MS << 4 | events.type, return_counts=True)
    if len(counts) and counts.max() > MAX_EVENTS_A_BLOCK:
        label = EventType(groups[counts.argmax()] & 0xF).label
        raise GlucastError(
            f"events: more than {MAX_EVENTS_A_BLOCK} of {label} in six hours; send at most one "
            "every 30 seconds"
        )


def checked_time(time_ms: int, now_ms: int, retention_ms: int) -> int:
    if time_ms > now_ms + MAX_AHEAD_MS:
        raise InvalidRecordError(
            "time: more than 5 minutes in the future; check the device's clock and time zone"
        )
    if time_ms < now_ms - retention_ms:
        raise InvalidRecordError(
            f"time: older than the retention of {retention_ms / DAY_MS:g} days"
        )
    return time_ms
