"""The alarm rules: functions from a state and what happened to a state and what to send."""

from glucast.core.alarms.state import (
    Alarm,
    AlarmSettings,
    AlarmState,
    Kind,
    Notification,
    NotificationType,
    Risk,
    Snooze,
)
from glucast.core.forecast import FRESH_MS
from glucast.core.records import Reading
from glucast.core.resampling import MAX_GAP_MS
from glucast.core.units import DAY_MS, MINUTE_MS, SECOND_MS

URGENT_MGDL = 54
RECOVERY_MS = 15 * MINUTE_MS
# Clear of the line by more than sensor noise, so hovering at 54 is one alarm and not a storm.
STEP_DOWN_MGDL = 58
# A predicted low ends once the risk is under this share of the level that raised it.
CLEARLY_FALLEN = 0.25
# Readings come a few seconds early or late; that must not put a rule off by a whole reading.
JITTER_MS = 30 * SECOND_MS
# A sensor silent for this long has been taken off. Its alarms stand, but stop repeating.
ABANDONED_MS = DAY_MS

_SEVERITY = {None: 0, Kind.PREDICTED_LOW: 1, Kind.LOW: 2, Kind.URGENT_LOW: 3}

Outcome = tuple[AlarmState, list[Notification]]


def on_reading(
    state: AlarmState, reading: Reading, risk: Risk | None, settings: AlarmSettings, now_ms: int
) -> Outcome:
    """Judges the newest reading held, once. `risk` is None when no model answered."""
    if reading == state.newest:
        return state, []
    age_ms = now_ms - reading.time_ms
    heard = age_ms < settings.no_data_minutes * MINUTE_MS
    if age_ms > FRESH_MS:
        # Too old to judge, so it does not put off `no_data`: a lagging feed protects nobody.
        if age_ms < ABANDONED_MS:
            state = expect_readings(state, reading.time_ms if heard else now_ms)
        return _note_reading(state, reading, settings, state.heard_ms), []

    state = _note_reading(state, reading, settings, reading.time_ms)
    sent: list[Notification] = []
    if state.silence and heard:
        sent += _cleared(state.silence)
        state = state._replace(silence=None)
    if state.glucose and _is_over(state.glucose, state, reading, risk):
        sent += _cleared(state.glucose)
        state = state._replace(glucose=None)
    if state.glucose and _steps_down(state.glucose, state, reading):
        state = state._replace(glucose=state.glucose._replace(kind=Kind.LOW, acknowledged_ms=None))

    kind = _kind_called_for(reading, risk, settings)
    if kind is None:
        return state, sent
    if _SEVERITY[kind] > _SEVERITY[state.glucose.kind if state.glucose else None]:
        state = _raise(state, kind, reading.time_ms)
    alarm = state.glucose
    # A measured low is not repeated on the strength of a prediction.
    if alarm and (alarm.kind is Kind.PREDICTED_LOW or kind is not Kind.PREDICTED_LOW):
        due_ms = _due_ms(alarm, state, settings, early_ms=JITTER_MS)
        if due_ms is not None and due_ms <= now_ms:
            state = _send(state, alarm, now_ms, sent)
    return state, sent


def expect_readings(state: AlarmState, since_ms: int) -> AlarmState:
    """Starts the `no_data` timer for an uploader that has yet to send a usable reading."""
    return state._replace(heard_ms=since_ms) if state.heard_ms is None else state


def on_timer(state: AlarmState, settings: AlarmSettings, now_ms: int) -> Outcome:
    """Raises `no_data`, and sends what has come due with no reading to carry it."""
    silent_ms = _silent_from_ms(state, settings)
    if silent_ms is not None and silent_ms <= now_ms:
        state = _raise(state, Kind.NO_DATA, silent_ms)
    sent: list[Notification] = []
    for alarm, due_ms in _timed_alarms(state, settings):
        if due_ms <= now_ms:
            state = _send(state, alarm, now_ms, sent)
    return state, sent


def next_timer_ms(state: AlarmState, settings: AlarmSettings) -> int | None:
    """When `on_timer` next has something to do."""
    silent_ms = _silent_from_ms(state, settings)
    if state.glucose is None and state.silence is None:
        return silent_ms
    times_ms = [due_ms for _, due_ms in _timed_alarms(state, settings)]
    return min(times_ms if silent_ms is None else [*times_ms, silent_ms], default=None)


def acknowledge(state: AlarmState, alarm_id: str, now_ms: int) -> AlarmState:
    """Stops an alarm's repeats, unless it is an urgent low. An escalation has an id of its own."""
    for alarm in state.standing:
        if alarm.id == alarm_id and alarm.acknowledged_ms is None:
            return _with_alarm(state, alarm._replace(acknowledged_ms=now_ms))
    return state


def snooze(state: AlarmState, kind: Kind, minutes: float, now_ms: int) -> AlarmState:
    others = (old for old in state.snoozes if old.kind is not kind and old.until_ms > now_ms)
    return state._replace(snoozes=(*others, Snooze(kind, now_ms + round(minutes * MINUTE_MS))))


def cancel_snooze(state: AlarmState, kind: Kind | None = None) -> AlarmState:
    """Cancels the snooze of one kind, or all of them."""
    kept = (old for old in state.snoozes if kind is not None and old.kind is not kind)
    return state._replace(snoozes=tuple(kept))


def _kind_called_for(reading: Reading, risk: Risk | None, settings: AlarmSettings) -> Kind | None:
    if reading.mgdl < URGENT_MGDL:
        return Kind.URGENT_LOW
    if reading.mgdl < settings.low_threshold_mgdl:
        return Kind.LOW
    if risk and risk.probability > risk.level:
        return Kind.PREDICTED_LOW
    return None


def _is_over(alarm: Alarm, state: AlarmState, reading: Reading, risk: Risk | None) -> bool:
    if alarm.kind is not Kind.PREDICTED_LOW:
        return _has_lasted(state.above_low_since_ms, reading)
    fallen = risk is not None and risk.probability < risk.level * CLEARLY_FALLEN
    return fallen and state.above_low_since_ms is not None


def _steps_down(alarm: Alarm, state: AlarmState, reading: Reading) -> bool:
    return alarm.kind is Kind.URGENT_LOW and (
        reading.mgdl >= STEP_DOWN_MGDL or _has_lasted(state.above_urgent_since_ms, reading)
    )


def _has_lasted(since_ms: int | None, reading: Reading) -> bool:
    return since_ms is not None and reading.time_ms - since_ms >= RECOVERY_MS - JITTER_MS


def _note_reading(
    state: AlarmState, reading: Reading, settings: AlarmSettings, heard_ms: int | None
) -> AlarmState:
    # Nothing is known about a gap: it is no recovery, and a low after it may be another low.
    unbroken = state.newest is not None and reading.time_ms - state.newest.time_ms <= MAX_GAP_MS
    if state.glucose and not unbroken:
        state = state._replace(glucose=state.glucose._replace(acknowledged_ms=None))

    def above_since(line_mgdl: float, since_ms: int | None) -> int | None:
        if reading.mgdl < line_mgdl:
            return None
        return since_ms if unbroken and since_ms is not None else reading.time_ms

    return state._replace(
        newest=reading,
        heard_ms=heard_ms,
        above_low_since_ms=above_since(settings.low_threshold_mgdl, state.above_low_since_ms),
        above_urgent_since_ms=above_since(URGENT_MGDL, state.above_urgent_since_ms),
    )


def _silent_from_ms(state: AlarmState, settings: AlarmSettings) -> int | None:
    if state.heard_ms is None or state.silence:
        return None
    return state.heard_ms + round(settings.no_data_minutes * MINUTE_MS)


def _timed_alarms(state: AlarmState, settings: AlarmSettings) -> list[tuple[Alarm, int]]:
    """The alarms that the clock alone may send, and when. A prediction needs a new reading."""
    if state.heard_ms is None:
        return []
    alarms = [state.silence] if state.silence else []
    low = state.glucose if state.newest else None
    if low and low.kind is not Kind.PREDICTED_LOW and state.above_low_since_ms is None:
        # `no_data` reports a standing low itself; only an urgent one is worth two messages.
        alarms += [low] if low.kind is Kind.URGENT_LOW or not _silence_speaks(state) else []
    last_ms = state.heard_ms + ABANDONED_MS
    timed = ((alarm, _due_ms(alarm, state, settings)) for alarm in alarms)
    return [(alarm, due_ms) for alarm, due_ms in timed if due_ms is not None and due_ms <= last_ms]


def _silence_speaks(state: AlarmState) -> bool:
    silence = state.silence
    if silence is None or silence.acknowledged_ms is not None:
        return False
    sent_ms = silence.sent_ms or silence.since_ms
    return not any(each.kind is Kind.NO_DATA and each.until_ms > sent_ms for each in state.snoozes)


def _due_ms(
    alarm: Alarm, state: AlarmState, settings: AlarmSettings, early_ms: int = 0
) -> int | None:
    if alarm.acknowledged_ms is not None and alarm.kind is not Kind.URGENT_LOW:
        return None
    snoozed_until_ms = max(
        (each.until_ms for each in state.snoozes if _covers(each.kind, alarm, state)), default=0
    )
    if alarm.sent_ms is None:
        return snoozed_until_ms
    repeat_ms = round(settings.repeat_minutes * MINUTE_MS)
    return max(snoozed_until_ms, alarm.sent_ms + repeat_ms - early_ms)


def _covers(snoozed: Kind, alarm: Alarm, state: AlarmState) -> bool:
    if alarm.kind is Kind.NO_DATA:
        # Falling silent during a low is said once, whatever was snoozed.
        during_low = state.foremost is not alarm
        return snoozed is Kind.NO_DATA and not (during_low and alarm.sent_ms is None)
    return snoozed is not Kind.NO_DATA and _SEVERITY[snoozed] >= _SEVERITY[alarm.kind]


def _raise(state: AlarmState, kind: Kind, since_ms: int) -> AlarmState:
    if kind is Kind.URGENT_LOW:
        # That snooze was for an earlier urgent low. A new one is never silenced.
        state = cancel_snooze(state, Kind.URGENT_LOW)
    announced = state.glucose.announced if state.glucose and kind is not Kind.NO_DATA else ()
    alarm = Alarm(state.alarms_raised + 1, kind, since_ms, announced=announced)
    return _with_alarm(state._replace(alarms_raised=alarm.number), alarm)


def _send(state: AlarmState, alarm: Alarm, now_ms: int, sent: list[Notification]) -> AlarmState:
    event = NotificationType.RAISED if alarm.sent_ms is None else NotificationType.REPEATED
    announced = tuple(dict.fromkeys((*alarm.announced, alarm.kind)))
    alarm = alarm._replace(sent_ms=now_ms, announced=announced)
    sent.append(Notification(event, alarm))
    return _with_alarm(state, alarm)


def _cleared(alarm: Alarm) -> list[Notification]:
    return [Notification(NotificationType.CLEARED, alarm)] if alarm.announced else []


def _with_alarm(state: AlarmState, alarm: Alarm) -> AlarmState:
    if alarm.kind is Kind.NO_DATA:
        return state._replace(silence=alarm)
    return state._replace(glucose=alarm)
