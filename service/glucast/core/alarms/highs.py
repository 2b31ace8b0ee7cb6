"""A high that lasts. It stands on a track of its own, so it never hides a low."""

from math import inf

from glucast.core.alarms.state import Kind
from glucast.core.alarms.turn import RECOVERY_MS, Turn, has_stayed
from glucast.core.feeds.evidence import Evidence
from glucast.core.units import MINUTE_MS

_RESOLUTION_MGDL = 0.05


def judge(turn: Turn, evidence: Evidence, threshold_mgdl: float) -> None:
    """Runs for a fresh reading."""
    alarm, series = turn.state.high, evidence.series
    time_ms = series.time_ms[-1]
    if turn.state.low or series.mgdl[-1] <= threshold_mgdl:
        if alarm and (
            turn.state.glucose or has_stayed(series, time_ms - RECOVERY_MS, 0, threshold_mgdl)
        ):
            turn.clear(alarm)
        return
    since_ms = time_ms - turn.settings.high_minutes * MINUTE_MS
    if alarm is None and has_stayed(series, since_ms, threshold_mgdl + _RESOLUTION_MGDL, inf):
        alarm = turn.raise_alarm(Kind.HIGH, time_ms)
    if alarm:
        turn.send_if_due(alarm, turn.settings.repeat_minutes)
