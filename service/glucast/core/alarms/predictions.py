"""Predicted lows: when one is raised, repeated and cleared, within guarantee 3."""

from glucast.core.alarms.state import Alarm, AlarmSettings, Kind, Prediction, Risk
from glucast.core.alarms.turn import JITTER_MS, Turn
from glucast.core.feeds.evidence import Evidence, Reason
from glucast.core.units import MINUTE_MS

# A predicted low ends once the risk has stayed under this share of its level for that long.
CLEARLY_FALLEN = 0.25
_FALLEN_FOR_MS = 5 * MINUTE_MS
_PAUSE_AFTER_CLEAR_MS = 10 * MINUTE_MS
# Someone who has been warned is not warned again for this long, unless the risk is that many times
# its level. The false alarms that this saves are spent on a lower level, which warns earlier.
_WARNED_FOR_MINUTES = 55
_PRESSING = 2.5
_DEFAULT_REPEAT_MINUTES = AlarmSettings().repeat_minutes


def judge(turn: Turn, evidence: Evidence, risk: Risk) -> None:
    """Runs for a fresh reading that a model answered for, while no measured low stands."""
    alarm, memory = turn.state.glucose, turn.state.prediction
    if risk.probability <= risk.level:
        if alarm:
            _clear_if_over(turn, alarm, evidence, risk)
        return
    repeat_minutes = turn.settings.repeat_minutes
    quiet_minutes = 0 if risk.probability > risk.level * _PRESSING else _WARNED_FOR_MINUTES
    if repeat_minutes == _DEFAULT_REPEAT_MINUTES:
        repeat_minutes = max(repeat_minutes, quiet_minutes)
    if alarm is None:
        quiet_ms = min(quiet_minutes, repeat_minutes) * MINUTE_MS
        if _is_within(turn, memory.cleared_ms, _PAUSE_AFTER_CLEAR_MS):
            return
        if _is_within(turn, memory.sent_ms, quiet_ms):
            return
        alarm = turn.raise_alarm(Kind.PREDICTED_LOW, evidence.series.time_ms[-1])
    turn.send_if_due(alarm, repeat_minutes)
    turn.update(prediction=Prediction(sent_ms=(turn.state.glucose or alarm).sent_ms))


def _clear_if_over(turn: Turn, alarm: Alarm, evidence: Evidence, risk: Risk) -> None:
    memory = Prediction(sent_ms=alarm.sent_ms)
    fallen_since_ms = turn.state.prediction.fallen_since_ms or turn.now_ms
    if any(each.time_ms == alarm.since_ms for each in evidence.withdrawn):
        turn.clear(alarm, Reason.WITHDRAWN)
        memory = Prediction()
    elif risk.probability < risk.level * CLEARLY_FALLEN:
        if _is_within(turn, fallen_since_ms, _FALLEN_FOR_MS):
            memory = memory._replace(fallen_since_ms=fallen_since_ms)
        else:
            turn.clear(alarm)
            memory = memory._replace(cleared_ms=turn.now_ms)
    turn.update(prediction=memory)


def _is_within(turn: Turn, since_ms: int | None, span_ms: float) -> bool:
    return since_ms is not None and turn.now_ms - since_ms < span_ms - JITTER_MS
