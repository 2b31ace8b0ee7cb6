"""The figures that describe each person's record, each cohort and a whole data set."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from glucast.core.alarms.scoring import low_event_onsets_ms
from glucast.core.records import EventType, Floats, Readings
from glucast.core.resampling import MAX_GAP_MS, measured_at
from glucast.core.units import DAY_MS, HOUR_MS, MINUTE_MS
from glucast_training.evaluation.groups import by_range
from glucast_training.person import Person

DESCRIPTION_FORMAT = 1

# Every sensor has real readings 15 minutes apart. Interpolated ones would feign correlation.
LAG_MINUTES = 15
_ACF_LAGS = 96  # a day
_PACF_LAGS = 12  # 3 hours
_ANCHORS = 5_000
_FEWEST_PAIRS = 50

_INTERVAL_EDGES_MINUTES = (0, 2.5, 7.5, 12.5, 17.5, MAX_GAP_MS / MINUTE_MS)
_GAP_ENDS_MS = {
    "up to 1 h": HOUR_MS,
    "1 to 6 h": 6 * HOUR_MS,
    "6 to 24 h": DAY_MS,
    "longer": np.inf,
}
PERCENTILES = (5, 25, 50, 75, 95)


def describe_people(people: Sequence[Person]) -> dict[str, Any]:
    described = {person.id: describe_person(person) for person in people}
    cohorts = sorted({person.cohort for person in people})
    return {
        "format_version": DESCRIPTION_FORMAT,
        "lag_minutes": LAG_MINUTES,
        "overall": _pool(list(described.values())),
        "cohorts": {
            cohort: _pool([each for each in described.values() if each["cohort"] == cohort])
            for cohort in cohorts
        },
        "people": described,
    }


def describe_person(person: Person) -> dict[str, Any]:
    readings = person.readings
    intervals_ms = np.diff(readings.time_ms)
    is_gap = intervals_ms > MAX_GAP_MS
    gaps_ms, worn_ms = intervals_ms[is_gap], intervals_ms[~is_gap]
    # A reading stands for the time until the next, so that a burst of scans does not count extra.
    usual_ms = person.cadence_minutes * MINUTE_MS
    weights = np.append(np.where(is_gap, usual_ms, intervals_ms), usual_ms)
    mean_mgdl = float(np.average(readings.mgdl, weights=weights))
    sd_mgdl = float(np.average((readings.mgdl - mean_mgdl) ** 2, weights=weights) ** 0.5)
    percentiles = np.percentile(readings.mgdl, PERCENTILES, method="inverted_cdf", weights=weights)
    interval_counts = np.histogram(worn_ms / MINUTE_MS, _INTERVAL_EDGES_MINUTES)[0].tolist()
    gap_bins = np.searchsorted(list(_GAP_ENDS_MS.values()), gaps_ms)
    lagged = _lagged(readings)
    return {
        "cohort": person.cohort,
        "split": person.split,
        "sex": person.profile.sex,
        "age": person.profile.age,
        "cadence_minutes": person.cadence_minutes,
        "readings": len(readings),
        "days": float(worn_ms.sum() / DAY_MS),
        "gap_days": float(gaps_ms.sum() / DAY_MS),
        "longest_gap_hours": float(gaps_ms.max(initial=0) / HOUR_MS),
        "intervals": {
            f"{start:g} to {end:g} min": count
            for (start, end), count in zip(
                pairwise(_INTERVAL_EDGES_MINUTES), interval_counts, strict=True
            )
        },
        "gaps": {label: int((gap_bins == n).sum()) for n, label in enumerate(_GAP_ENDS_MS)},
        "mean_mgdl": mean_mgdl,
        "sd_mgdl": sd_mgdl,
        "cv": sd_mgdl / mean_mgdl,
        "percentiles_mgdl": dict(zip(map(str, PERCENTILES), percentiles.tolist(), strict=True)),
        "time_in_range": {
            label: float(np.average(inside, weights=weights))
            for label, inside in by_range(readings.mgdl).items()
        },
        "low_events": len(low_event_onsets_ms(readings)),
        "events": {each.label: len(person.events.of_type(each)) for each in EventType},
        "acf": [_correlation(lagged[:, 0], earlier) for earlier in lagged.T[1:]],
        "pacf": [_partial_correlation(lagged[:, : lag + 1]) for lag in range(1, _PACF_LAGS + 1)],
    }


def _lagged(readings: Readings) -> Floats:
    """[anchor, lag]: evenly spread readings, and the real reading at each lag before them."""
    anchors_ms = readings.time_ms[:: -(-len(readings) // _ANCHORS)]
    lags_ms = np.arange(_ACF_LAGS + 1) * LAG_MINUTES * MINUTE_MS
    return measured_at(readings, anchors_ms[:, None] - lags_ms)


def _correlation(first: Floats, second: Floats) -> float | None:
    both = ~np.isnan(first + second)
    if both.sum() < _FEWEST_PAIRS or min(first[both].std(), second[both].std()) < 1e-6:
        return None
    return float(np.corrcoef(first[both], second[both])[0, 1])


def _partial_correlation(lagged: Floats) -> float | None:
    """Of the first and last columns, once those between are regressed out of both."""
    complete = lagged[~np.isnan(lagged).any(axis=1)]
    between = np.column_stack([np.ones(len(complete)), complete[:, 1:-1]])
    ends = complete[:, [0, -1]]
    return _correlation(*(ends - between @ np.linalg.lstsq(between, ends)[0]).T)


def _pool(people: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """Counts are added up; everything else is a mean over people."""
    pooled: dict[str, Any] = {"people": len(people)}
    for key in ("readings", "days", "gap_days", "low_events"):
        pooled[key] = sum(each[key] for each in people)
    pooled["longest_gap_hours"] = max(each["longest_gap_hours"] for each in people)
    for key in ("mean_mgdl", "sd_mgdl", "cv"):
        pooled[key] = _mean([each[key] for each in people])
    for key, combine in (
        ("intervals", sum),
        ("gaps", sum),
        ("events", sum),
        ("time_in_range", _mean),
    ):
        pooled[key] = {
            part: combine([each[key][part] for each in people]) for part in people[0][key]
        }
    for key in ("acf", "pacf"):
        pooled[key] = list(map(_mean, zip(*(each[key] for each in people), strict=True)))
    return pooled


def _mean(values: Sequence[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return sum(known) / len(known) if known else None
