"""A bundle's figures on the validation people, through the serving code."""

from collections.abc import Iterable, Sequence
from dataclasses import fields

import numpy as np

from glucast.core.alarms.state import AlarmSettings
from glucast.core.forecast import HORIZONS_MINUTES, INTERVAL_STDS, RISK_HORIZONS_MINUTES, Forecasts
from glucast.core.records import Floats
from glucast.core.windows import Windows
from glucast.inference.bundle import Bundle
from glucast_training.fitting.targets import low_targets
from glucast_training.person import Person

_THRESHOLD_MGDL = AlarmSettings().low_threshold_mgdl


def served_forecasts(bundle: Bundle, batches: Iterable[Windows]) -> Forecasts:
    """At the default threshold; NaN where the model would give way to the default one."""
    parts = []
    for windows in batches:
        forecasts = bundle.forecast(windows, np.full(len(windows), _THRESHOLD_MGDL))
        arrays = [getattr(forecasts, each.name) for each in fields(Forecasts)]
        uncovered = ~bundle.covers(windows)
        for array in arrays:
            array[uncovered] = np.nan
        parts.append(arrays)
    return Forecasts(*map(np.concatenate, zip(*parts, strict=True)))


def forecast_figures(
    people: Sequence[Person], forecasts: Sequence[Forecasts], horizon_minutes: int
) -> dict[str, float]:
    """Each figure is the mean over people. Empty if nothing could be scored."""
    column = HORIZONS_MINUTES.index(horizon_minutes)
    rows = []
    for person, forecast in zip(people, forecasts, strict=True):
        target = person.targets_mgdl((horizon_minutes,))[:, 0]
        error = forecast.mean_mgdl[:, column] - target
        if (scored := np.isfinite(error)).any():
            inside = np.abs(error) <= INTERVAL_STDS * forecast.std_mgdl[:, column]
            last_value_error = person.readings.mgdl - target
            rows.append(
                [_rms(error[scored]), _rms(last_value_error[scored]), inside[scored].mean()]
            )
    if not rows:
        return {}
    rmse, last_value_rmse, coverage = np.mean(rows, axis=0).tolist()
    figures = {"rmse_mgdl": rmse, "last_value_rmse_mgdl": last_value_rmse, "coverage_90": coverage}
    return figures | ({"ratio": rmse / last_value_rmse} if last_value_rmse else {})


def risk_figures(
    people: Sequence[Person], forecasts: Sequence[Forecasts], horizon_minutes: int
) -> dict[str, float]:
    """Pooled over people, at the default threshold. Empty if nothing could be scored."""
    column = RISK_HORIZONS_MINUTES.index(horizon_minutes)
    risk = np.concatenate([forecast.low_risk[:, column] for forecast in forecasts])
    lows = [
        low_targets(each.readings, each.readings.time_ms, (horizon_minutes,), (_THRESHOLD_MGDL,))
        for each in people
    ]
    low = np.concatenate(lows).ravel()
    if not (scored := np.isfinite(risk - low)).any():
        return {}
    return {
        "brier_score": float(np.mean((risk - low)[scored] ** 2)),
        "mean_risk": float(risk[scored].mean()),
        "observed_rate": float(low[scored].mean()),
    }


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))
