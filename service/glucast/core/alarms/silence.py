"""`no_data`: guarantee 5, that not watching is reported, with its reason."""

from glucast.core.alarms.state import AlarmSettings, AlarmState, Kind, Trouble
from glucast.core.alarms.turn import JITTER_MS, Turn, has_stayed, snoozed_until_ms
from glucast.core.feeds.evidence import Evidence, Reason
from glucast.core.forecast import FRESH_MS
from glucast.core.plausibility import SENSOR_MAX_MGDL, SENSOR_MIN_MGDL
from glucast.core.resampling import MAX_GAP_MS
from glucast.core.units import DAY_MS, HOUR_MS, MINUTE_MS

# A sensor silent for this long has been taken off. Its alarms stand, but stop repeating.
ABANDONED_MS = DAY_MS

_FROZEN_MS = 2 * HOUR_MS
_ON_TIME_MS = 2 * MINUTE_MS
# A feed that lags by more is so near the limit of freshness that it would soon cross it again.
_NEARLY_STALE_MS = 15 * MINUTE_MS


def judge(turn: Turn, evidence: Evidence) -> None:
    state, now_ms, newest = turn.state, turn.now_ms, evidence.sources.newest
    heard_ms, arrived_ms, reason = state.heard_ms, state.arrived_ms, evidence.refusal
    if newest and newest.is_new:
        time_ms, arrived_ms = newest.reading.time_ms, now_ms
        age_ms = now_ms - time_ms
        if age_ms > FRESH_MS:
            if not evidence.live and age_ms >= ABANDONED_MS:
                return  # The end of an old file is no sensor that has fallen silent.
            reason = reason if reason is Reason.CLOCK else Reason.LATE
            if heard_ms is None and age_ms < _patience_ms(turn.settings):
                heard_ms = time_ms
        elif _is_frozen(evidence):
            reason = Reason.FROZEN
            if state.silence is None:
                turn.raise_alarm(Kind.NO_DATA, time_ms, reason)
        else:
            heard_ms = max(time_ms, heard_ms or time_ms)
            reason = Reason.LATE if age_ms > _ON_TIME_MS and _lags(turn, evidence, age_ms) else None
            if reason is None and state.silence:
                turn.clear(state.silence)
            if reason is None and age_ms > _NEARLY_STALE_MS:
                reason = Reason.LATE
    elif reason is None:
        return
    # A sender that has never got a reading through is waited for from its first try.
    heard_ms = now_ms if heard_ms is None else heard_ms
    trouble = reason and Trouble(reason, now_ms)
    turn.update(heard_ms=heard_ms, arrived_ms=arrived_ms, trouble=trouble)
    if reason and (alarm := turn.state.silence):
        turn.put(alarm._replace(reason=reason))


def due_ms(state: AlarmState, settings: AlarmSettings) -> int | None:
    """When `no_data` is to be raised, or told again."""
    alarm, trouble = state.silence, state.trouble
    if alarm is None:
        return None if state.heard_ms is None else state.heard_ms + _patience_ms(settings)
    # A late feed still raises lows, so its end is news even to someone who knows that it is late.
    if alarm.acknowledged_ms is not None and alarm.reason is not Reason.LATE:
        return None
    held_ms = snoozed_until_ms(state, Kind.NO_DATA)
    if alarm.sent_ms is None and alarm.acknowledged_ms is None:
        return 0 if state.low else held_ms  # Falling silent during a low gets through a snooze.
    repeat_ms = (alarm.sent_ms or 0) + round(settings.repeat_minutes * MINUTE_MS)
    # Guarantee 3: a feed that is late but steady is reported once.
    lags = trouble and trouble.reason is Reason.LATE
    when_ms = max(held_ms, repeat_ms, _ends_ms(trouble, settings) if trouble and lags else 0)
    return when_ms if when_ms <= abandoned_ms(state) else None


def on_timer(turn: Turn) -> None:
    if turn.state.silence is None and (since_ms := _due_by_now_ms(turn)) is not None:
        turn.raise_alarm(Kind.NO_DATA, since_ms, _reason(turn))
    if (alarm := turn.state.silence) and _due_by_now_ms(turn) is not None:
        turn.send(alarm._replace(reason=_reason(turn), acknowledged_ms=None))


def abandoned_ms(state: AlarmState) -> int:
    trouble = state.trouble
    lagging_ms = trouble.at_ms if trouble and trouble.reason is Reason.LATE else 0
    return (
        max(state.heard_ms or 0, lagging_ms, state.low.seen_ms if state.low else 0) + ABANDONED_MS
    )


def speaks(state: AlarmState) -> bool:
    """Whether `no_data` is repeating, and so reminds people of a standing low as well."""
    alarm = state.silence
    if alarm is None or alarm.acknowledged_ms is not None or alarm.reason is Reason.LATE:
        return False
    return snoozed_until_ms(state, Kind.NO_DATA) <= (alarm.sent_ms or alarm.since_ms)


def _due_by_now_ms(turn: Turn) -> int | None:
    when_ms = due_ms(turn.state, turn.settings)
    return when_ms if when_ms is not None and when_ms <= turn.now_ms else None


def _reason(turn: Turn) -> Reason:
    trouble = turn.state.trouble
    lasts = trouble and turn.now_ms < _ends_ms(trouble, turn.settings)
    return trouble.reason if trouble and lasts else Reason.SILENT


def _ends_ms(trouble: Trouble, settings: AlarmSettings) -> int:
    """With no further sign of the feed by then, it is simply silent."""
    # The sign that started the wait must still give the reason when the wait is over.
    return trouble.at_ms + max(_patience_ms(settings), MAX_GAP_MS) + JITTER_MS


def _lags(turn: Turn, evidence: Evidence, age_ms: int) -> bool:
    """Whether a fresh reading is too late to end the silence for more than a moment."""
    alarm, time_ms = turn.state.silence, evidence.series.time_ms
    if alarm and alarm.reason is Reason.LATE and age_ms > _NEARLY_STALE_MS:
        return True
    wait_ms = time_ms[-1] - time_ms[-2] if len(time_ms) > 1 else 0
    wait_ms = wait_ms if wait_ms <= MAX_GAP_MS else 0
    # A feed that uploads in batches waits longer than its sensor does.
    since_last_ms = turn.now_ms - (turn.state.arrived_ms or turn.now_ms)
    if since_last_ms <= _patience_ms(turn.settings) + JITTER_MS:
        wait_ms = max(wait_ms, since_last_ms)
    next_age_ms = age_ms + wait_ms
    return next_age_ms + _ON_TIME_MS >= _patience_ms(turn.settings)


def _is_frozen(evidence: Evidence) -> bool:
    series = evidence.series
    mgdl = series.mgdl[-1]
    if (
        len(series.mgdl) < 2
        or series.mgdl[-2] != mgdl
        or not SENSOR_MIN_MGDL < mgdl < SENSOR_MAX_MGDL
    ):
        return False
    # Another sensor that works is watching still.
    alone = all(head.reading.mgdl == mgdl for head in evidence.sources.current)
    return alone and has_stayed(series, series.time_ms[-1] - _FROZEN_MS, mgdl, mgdl)


def _patience_ms(settings: AlarmSettings) -> int:
    return round(settings.no_data_minutes * MINUTE_MS)
