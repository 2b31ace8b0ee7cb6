"""What is set on the validation people once the weights are: interval widths and alarm levels."""

from collections.abc import Sequence

import numpy as np

from glucast.core.alarms.scoring import AlarmScore, score_risks
from glucast.core.alarms.state import AlarmSettings, Sensitivity
from glucast.core.forecast import INTERVAL_STDS
from glucast.core.records import Floats, Ints
from glucast_training.fitting.examples import FitError
from glucast_training.person import Person

_COVERAGE = 0.9

# A little under 0.5, 1 and 2.75, because other people's rates differ from these people's.
FALSE_ALARMS_PER_DAY = {Sensitivity.QUIET: 0.46, Sensitivity.BALANCED: 0.93, Sensitivity.EARLY: 2.6}
_LEVEL_RANGE = (0.005, 0.95)
_HALVINGS = 9


def std_scales(errors_in_stds: Floats, person: Ints) -> Floats:
    """For each horizon, the factor on `std` at which the 90% interval covers 90%.

    Each person counts the same, however long their record.
    """
    scales = []
    for errors in np.abs(errors_in_stds).T:
        known = np.isfinite(errors)
        if known.any():
            weights = 1 / np.bincount(person)[person[known]]
            edge = np.quantile(errors[known], _COVERAGE, weights=weights, method="inverted_cdf")
            scales.append(max(edge / INTERVAL_STDS, 1e-3))
        else:
            scales.append(np.nan)
    known_at = np.flatnonzero(np.isfinite(scales))
    if not len(known_at):
        raise FitError("the validation people have no reading at any of the recipe's horizons")
    # With 15-minute sensors alone, most horizons have no readings and go by their neighbours.
    filled = np.interp(np.arange(len(scales)), known_at, np.take(scales, known_at))
    return np.asarray(filled, np.float32)


def alarm_score(people: Sequence[Person], risks: Sequence[Floats], level: float) -> AlarmScore:
    scores = (
        score_risks(person.readings, risk, level, AlarmSettings())
        for person, risk in zip(people, risks, strict=True)
    )
    return sum(scores, AlarmScore())


def alarm_levels(people: Sequence[Person], risks: Sequence[Floats]) -> dict[Sensitivity, float]:
    """The lowest levels at which the real alarm rules keep to each rate of false alarms."""
    levels = {}
    highest = _LEVEL_RANGE[1]
    for sensitivity, allowed in FALSE_ALARMS_PER_DAY.items():
        too_low = _LEVEL_RANGE[0]
        for _ in range(_HALVINGS):
            level = round((too_low * highest) ** 0.5, 4)
            if (alarm_score(people, risks, level).false_alarms_per_day or 0) > allowed:
                too_low = level
            else:
                highest = level
        levels[sensitivity] = highest
    return levels
