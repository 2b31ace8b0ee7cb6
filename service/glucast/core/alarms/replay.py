"""A whole record through the alarm rules, as if each reading arrived at its own time."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from glucast.core.alarms import rules
from glucast.core.alarms.state import AlarmSettings, AlarmState, Notification, Risk
from glucast.core.records import Readings


class Moment(NamedTuple):
    state: AlarmState  # after the reading
    sent: list[tuple[int, Notification]]  # with its time; the timer's since the last reading too


def replay_alarms(
    readings: Readings, risks: Iterable[Risk | None], settings: AlarmSettings
) -> Iterator[Moment]:
    """One moment for each distinct reading."""
    state = AlarmState()
    for reading, risk in zip(readings.rows(), risks, strict=True):
        sent: list[tuple[int, Notification]] = []
        now_ms = state.newest.time_ms if state.newest else reading.time_ms
        while (due_ms := rules.next_timer_ms(state, settings)) is not None:
            if due_ms >= reading.time_ms:
                break
            now_ms = max(now_ms, due_ms)
            state, notifications = rules.on_timer(state, settings, now_ms)
            sent += [(now_ms, notification) for notification in notifications]
        state, notifications = rules.on_reading(state, reading, risk, settings, reading.time_ms)
        sent += [(reading.time_ms, notification) for notification in notifications]
        yield Moment(state, sent)
