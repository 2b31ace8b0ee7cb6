"""Predicted lows: when one is raised, repeated and cleared, within guarantee 3."""

from glucast.core.alarms.state import Alarm, Kind, Prediction, Risk
from glucast.core.alarms.turn import JITTER_MS, Turn
from glucast.core.feeds.evidence import Evidence, Reason
from glucast.core.units import MINUTE_MS

# A predicted low ends once the risk has stayed under this share of its level for that long.
CLEARLY_FALLEN = 0.25
_FALLEN_FOR_MS = 5 * MINUTE_MS
_PAUSE_AFTER_CLEAR_MS = 10 * MINUTE_MS


def judge(turn: Turn, evidence: Evidence, risk: Risk) -> None:
    """Runs for a fresh reading that a model answered for, while no measured low stands."""
    alarm, memory = turn.state.glucose, turn.state.prediction
    if risk.probability <= risk.level:
        if alarm:
            _clear_if_over(turn, alarm, evidence, risk)
        return
    if alarm is None:
        cleared_ms = memory.cleared_ms
        if cleared_ms is not None and turn.now_ms - cleared_ms < _PAUSE_AFTER_CLEAR_MS - JITTER_MS:
            return
        alarm = turn.raise_alarm(Kind.PREDICTED_LOW, evidence.series.time_ms[-1])
    turn.update(prediction=Prediction())
    turn.send_if_due(alarm, turn.settings.repeat_minutes)


def _clear_if_over(turn: Turn, alarm: Alarm, evidence: Evidence, risk: Risk) -> None:
    fallen_since_ms = turn.state.prediction.fallen_since_ms or turn.now_ms
    if any(each.time_ms == alarm.since_ms for each in evidence.withdrawn):
        turn.clear(alarm, Reason.WITHDRAWN)
        turn.update(prediction=Prediction())
    elif risk.probability >= risk.level * CLEARLY_FALLEN:
        turn.update(prediction=Prediction())
    elif turn.now_ms - fallen_since_ms < _FALLEN_FOR_MS - JITTER_MS:
        turn.update(prediction=Prediction(fallen_since_ms))
    else:
        turn.clear(alarm)
        turn.update(prediction=Prediction(cleared_ms=turn.now_ms))
