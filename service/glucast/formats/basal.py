"""Folds temporary rates and suspends into one series of rates, each in force until the next."""

import math
from typing import NamedTuple

from glucast.core.records import Event, Events, EventType


class Override(NamedTuple):
    """Replaces the scheduled rate. With no amount, it ends the override before it."""

    amount: float | None
    is_percent: bool = False
    duration_ms: float = math.inf


RESUME = Override(None)
SUSPEND = Override(0.0)


def delivered_rates(scheduled: Events, overrides: list[tuple[int, Override]]) -> Events:
    """Gives no rate where it depends on a scheduled one that the file has not yet named."""
    schedule = {event.time_ms: event.value for event in scheduled.rows()}
    # At one moment an end comes before the start that follows it.
    starts = dict(sorted(overrides, key=lambda timed: timed[1] != RESUME))
    ends = {at + int(o.duration_ms) for at, o in starts.items() if math.isfinite(o.duration_ms)}
    rates: list[Event] = []
    scheduled_rate, override, override_end_ms = None, RESUME, math.inf
    for time_ms in sorted({*schedule, *starts, *ends}):
        scheduled_rate = schedule.get(time_ms, scheduled_rate)
        if time_ms in starts:
            override = starts[time_ms]
            override_end_ms = time_ms + override.duration_ms
        if time_ms >= override_end_ms:
            override = RESUME
        rate = _rate(scheduled_rate, override)
        if rate is not None and (not rates or rate != rates[-1].value):
            rates.append(Event(time_ms, EventType.BASAL_RATE, rate))
    return Events.of(rates)


def _rate(scheduled_rate: float | None, override: Override) -> float | None:
    if override.amount is None:
        return scheduled_rate
    if not override.is_percent or not override.amount:
        return override.amount
    return None if scheduled_rate is None else scheduled_rate * override.amount / 100
