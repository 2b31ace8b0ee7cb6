"""Forecast figures: computed for each person, then averaged over people."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from glucast.core.forecast import HORIZONS_MINUTES, Forecasts
from glucast.core.records import Floats, Readings
from glucast.core.resampling import Grid, measured_at
from glucast.core.units import MINUTE_MS
from glucast_training.evaluation import clinical, groups
from glucast_training.evaluation.baselines import LAST_VALUE, rate_per_minute
from glucast_training.evaluation.bootstrap import ratio_interval
from glucast_training.evaluation.fitted import BOOSTING
from glucast_training.evaluation.time_lag import Slopes
from glucast_training.person import Person

COVERAGE_PERCENTS = (50, 80, 90, 95, 99)
OVERALL = ("overall", "all")

_FULLY_SCORED_MINUTES = {30, 60}
# A person weighs as much as any other in a group, so a handful of points must not stand for them.
_FEWEST_GROUP_POINTS = 10
_WITH_INTERVALS = ("rmse", "mae", "mard", "gmse", "bias", "pearson_r", "nll", "crps", "coverage_90")
_OPPONENTS = {"ratio": "last_value_rmse", "ratio_to_boosting": "boosting_rmse"}

Figures = dict[str, float]


class Cell(NamedTuple):
    forecaster: str
    horizon_minutes: int
    breakdown: str
    group: str


def pointwise_terms(
    reference: Floats, mean: Floats, std: Floats, risk_table: Floats | None
) -> dict[str, Floats]:
    """The figures that are a plain mean over points, before that mean is taken."""
    error = mean - reference
    terms: dict[str, Any] = {
        "mae": np.abs(error),
        "mard": np.abs(error) / reference,
        "bias": error,
        "gmse": clinical.gmse_penalty(reference, mean) * error**2,
    }
    for grid, zones_of in clinical.GRIDS.items():
        zones = zones_of(reference, mean)
        for index, zone in enumerate(clinical.ZONES):
            terms[f"{grid}_{zone}".lower()] = zones == index
    if risk_table is not None:
        terms["surveillance_error"] = clinical.surveillance_risk(risk_table, reference, mean)
    if not np.isnan(std).any():
        z = error / std
        log_density = -(z**2 + np.log(2 * np.pi)) / 2
        terms["nll"] = np.log(std) - log_density
        terms["crps"] = std * (z * (2 * ndtr(z) - 1) + 2 * np.exp(log_density) - np.pi**-0.5)
        for percent in COVERAGE_PERCENTS:
            terms[f"coverage_{percent}"] = np.abs(z) <= ndtri(0.5 + percent / 200)
    return terms


def score_person(
    person: Person, forecasts: dict[str, Forecasts], recent: Grid, risk_table: Floats | None
) -> dict[Cell, Figures]:
    """RMSE at every horizon; every figure and breakdown at 30 and 60, and at a model's longest."""
    readings = person.readings
    targets = person.targets_mgdl(HORIZONS_MINUTES)
    smoothed = Readings(readings.time_ms, recent.mgdl.sum(axis=1) / recent.known.sum(axis=1))
    rates = rate_per_minute(recent)
    slopes = Slopes(readings)
    member_of = groups.groups_of_person(person)
    cells = {}
    for name, forecast in forecasts.items():
        given = np.flatnonzero(~np.isnan(forecast.mean_mgdl).all(axis=0)).tolist()
        for column in given:
            horizon = HORIZONS_MINUTES[column]
            made, real = ~np.isnan(forecast.mean_mgdl[:, column]), ~np.isnan(targets[:, column])
            if not (scored := made & real).any():
                continue
            reference, mean = targets[scored, column], forecast.mean_mgdl[scored, column]
            estimates = {"rmse": mean, "last_value_rmse": readings.mgdl[scored]}
            if BOOSTING in forecasts:
                estimates["boosting_rmse"] = forecasts[BOOSTING].mean_mgdl[scored, column]
            terms: dict[str, Floats] = {k: (v - reference) ** 2 for k, v in estimates.items()}
            if horizon not in _FULLY_SCORED_MINUTES and column != given[-1]:
                brief = _means(terms, np.stack([*terms.values()]))
                for group in (OVERALL, ("cadence", member_of["cadence"])):
                    cells[Cell(name, horizon, *group)] = brief
                continue

            for_ms = readings.time_ms + horizon * MINUTE_MS
            terms["rmse_against_smoothed"] = (mean - measured_at(smoothed, for_ms[scored])) ** 2
            terms |= pointwise_terms(reference, mean, forecast.std_mgdl[scored, column], risk_table)
            values = np.stack([*terms.values()])
            whole = _means(terms, values) | _correlation(reference, mean)
            whole |= slopes.lags(Readings(for_ms[made], forecast.mean_mgdl[made, column]))
            for group in (OVERALL, *member_of.items()):
                cells[Cell(name, horizon, *group)] = whole
            for breakdown, members in (
                ("glucose_now", groups.by_range(readings.mgdl[scored])),
                ("glucose_outcome", groups.by_range(reference)),
                ("rate", groups.by_rate(rates[scored])),
            ):
                for label, chosen in members.items():
                    if chosen.sum() >= _FEWEST_GROUP_POINTS:
                        cell = Cell(name, horizon, breakdown, label)
                        cells[cell] = _means(terms, values[:, chosen])
    return cells


def average_people(scored: Iterable[dict[Cell, Figures]]) -> dict[str, Any]:
    """Nested by forecaster, horizon, breakdown and group."""
    collected = defaultdict(list)
    for cells in scored:
        for cell, figures in cells.items():
            collected[cell].append(figures)
    nested: dict[str, Any] = {cell.forecaster: {} for cell in collected}
    for cell in sorted(collected, key=_table_order):
        breakdowns = nested[cell.forecaster].setdefault(str(cell.horizon_minutes), {})
        if (cell.breakdown, cell.group) == OVERALL:
            breakdowns[cell.breakdown] = _average(collected[cell])
        else:
            breakdowns.setdefault(cell.breakdown, {})[cell.group] = _average(collected[cell])
    for horizons in nested.values():
        for horizon, breakdowns in horizons.items():
            # Last value answers at every reading, so its points are all that have a target.
            overall, everywhere = breakdowns["overall"], nested[LAST_VALUE][horizon]["overall"]
            overall["covered"] = overall["points"] / everywhere["points"]
    return nested


def _means(names: Iterable[str], values: Floats) -> Figures:
    means = zip(names, values.mean(axis=1).tolist(), strict=True)
    return {"points": values.shape[1]} | {
        name: mean**0.5 if "rmse" in name else mean for name, mean in means if not np.isnan(mean)
    }


def _correlation(reference: Floats, mean: Floats) -> Figures:
    if not np.ptp(reference) or not np.ptp(mean):
        return {}
    return {"pearson_r": float(np.corrcoef(reference, mean)[0, 1])}


def _average(people: Sequence[Figures]) -> dict[str, Any]:
    figures: dict[str, Any] = {"people": len(people)}
    intervals = {}
    for name in dict.fromkeys(name for each in people for name in each):
        values = np.array([each[name] for each in people if name in each])
        figures[name] = int(values.sum()) if name == "points" else float(values.mean())
        if name in _WITH_INTERVALS:
            intervals[name] = ratio_interval(values, np.ones(len(values)))
    for name, opponent in _OPPONENTS.items():
        if figures.get(opponent):
            own, theirs = np.array([(each["rmse"], each[opponent]) for each in people]).T
            figures[name] = float(own.sum() / theirs.sum())
            intervals[name] = ratio_interval(own, theirs)
    return figures | {"intervals": {name: each for name, each in intervals.items() if each}}


def _table_order(cell: Cell) -> tuple[int, int, str]:
    known = groups.ORDER
    place = known.index(cell.group) if cell.group in known else len(known)
    return cell.horizon_minutes, place, cell.group
