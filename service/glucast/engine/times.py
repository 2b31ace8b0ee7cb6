"""The clock, and times as text."""

import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta, tzinfo

from glucast.core.units import SECOND_MS

Clock = Callable[[], int]

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MILLISECOND = timedelta(milliseconds=1)


def system_clock() -> int:
    return time.time_ns() // 1_000_000


def to_ms(moment: datetime) -> int:
    return (moment - _EPOCH) // _MILLISECOND


def to_datetime(time_ms: int, zone: tzinfo = UTC) -> datetime:
    return (_EPOCH + time_ms * _MILLISECOND).astimezone(zone)


def rfc3339(time_ms: int) -> str:
    """In UTC, with milliseconds only where there are some."""
    precision = "milliseconds" if time_ms % SECOND_MS else "seconds"
    return to_datetime(time_ms).isoformat(timespec=precision).replace("+00:00", "Z")


def utc_offset_minutes(time_ms: int, zone: tzinfo | None) -> float:
    if zone is None:
        return float("nan")
    offset = datetime.fromtimestamp(time_ms // SECOND_MS, zone).utcoffset()
    return offset.total_seconds() / 60 if offset else 0.0
