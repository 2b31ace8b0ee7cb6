"""One record in three periods: to learn from, to stop early on, and to compare on."""

from dataclasses import dataclass, replace

import numpy as np

from glucast.core.errors import GlucastError
from glucast.core.resampling import MAX_GAP_MS
from glucast.core.units import DAY_MS
from glucast_training.fitting.periods import since, split_in_time
from glucast_training.person import Person, Split

_LATER_SHARE = 0.2
_FEWEST_DAYS = 3


class PersonalError(GlucastError):
    """A personal model cannot be made from what was given."""


@dataclass(frozen=True)
class Timeline:
    training: Person
    stopping: Person  # also sets sigma
    comparison: Person


def timeline(person: Person, weeks: int | None = None) -> Timeline:
    """The comparison period is the same whatever `weeks`, which counts back from its start."""
    _check_length(person, f"{person.name!r} has", _FEWEST_DAYS)
    past, comparison = split_in_time(person, _LATER_SHARE)
    if weeks:
        past = since(past, int(past.readings.time_ms[-1]) - weeks * 7 * DAY_MS)
        _check_length(past, f"--weeks {weeks} leaves", _FEWEST_DAYS * (1 - _LATER_SHARE))
    training, stopping = split_in_time(past, _LATER_SHARE)
    return Timeline(
        replace(training, split=Split.TRAIN),
        replace(stopping, split=Split.VALIDATION),
        replace(comparison, split=Split.TEST),
    )


def days_recorded(person: Person) -> float:
    intervals_ms = np.diff(person.readings.time_ms)
    return float(intervals_ms[intervals_ms <= MAX_GAP_MS].sum() / DAY_MS)


def _check_length(person: Person, subject: str, fewest_days: float) -> None:
    if (days := days_recorded(person)) < fewest_days:
        raise PersonalError(
            f"{subject} {days:.1f} days of readings; a personal model needs {fewest_days:g}"
        )
