"""The outlook: forecasts to 2 hours, and the chance of a low in the night ahead."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.metrics import roc_auc_score

from glucast.core.forecast import FRESH_MS, OUTLOOK_MINUTES, Forecasts
from glucast.core.records import Ints
from glucast.core.units import DAY_MS, HOUR_MS, MINUTE_MS
from glucast_training.fitting.targets import outlook_targets
from glucast_training.fitting.validation import forecast_figures
from glucast_training.person import Person

_BEDTIME_MS = 23 * HOUR_MS
# Nights are few, so their bins are wider than those of the risk within the hour.
_BINS = 5


def score_outlook(
    people: Sequence[Person], forecasts: Sequence[Forecasts], threshold_mgdl: float
) -> dict[str, Any]:
    by_horizon = {str(each): forecast_figures(people, forecasts, each) for each in OUTLOOK_MINUTES}
    return {
        "forecast": {minutes: figures for minutes, figures in by_horizon.items() if figures},
        "overnight": _overnight(people, forecasts, threshold_mgdl),
    }


def bedtime_rows(person: Person) -> Ints:
    """Each evening's last reading before 23:00, if its forecast is still fresh by then."""
    local_ms = person.readings.time_ms + person.utc_offset_minutes.astype(np.float64) * MINUTE_MS
    evening, past_bedtime_ms = np.divmod(local_ms - _BEDTIME_MS, DAY_MS)
    is_last = np.diff(evening, append=np.inf) > 0
    return np.flatnonzero(is_last & (past_bedtime_ms >= DAY_MS - FRESH_MS))


def _overnight(
    people: Sequence[Person], forecasts: Sequence[Forecasts], threshold_mgdl: float
) -> dict[str, Any]:
    columns = []
    for person, forecast in zip(people, forecasts, strict=True):
        readings, rows = person.readings, bedtime_rows(person)
        rows = rows[readings.mgdl[rows] >= threshold_mgdl]
        lows = outlook_targets(readings, readings.time_ms[rows], (threshold_mgdl,))[:, 0, 0]
        columns.append([forecast.outlook_risk[rows], lows, readings.mgdl[rows]])
    table = np.concatenate(columns, axis=1)
    risks, lows, bedtime_mgdl = table[:, ~np.isnan(table).any(axis=0)]
    if len(set(lows)) < 2:
        return {}
    ranked = np.array_split(np.argsort(risks, kind="stable"), min(_BINS, len(risks)))
    return {
        "nights": len(risks),
        "observed": float(lows.mean()),
        "predicted": float(risks.mean()),
        "roc_auc": float(roc_auc_score(lows, risks)),
        "bedtime_glucose_roc_auc": float(roc_auc_score(lows, -bedtime_mgdl)),
        "bins": [
            {
                "nights": len(rows),
                "predicted": float(risks[rows].mean()),
                "observed": float(lows[rows].mean()),
            }
            for rows in ranked
        ],
    }
