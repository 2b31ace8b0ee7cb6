"""A personal model beside the general one, on data that neither has seen."""

from dataclasses import dataclass, fields

import numpy as np

from glucast.core.forecast import Forecasts
from glucast.inference.bundle import Bundle
from glucast_training.fitting.validation import forecast_figures, risk_figures, served_forecasts
from glucast_training.person import Person
from glucast_training.personal.timeline import PersonalError, days_recorded


@dataclass(frozen=True)
class Score:
    """An error, so lower is better."""

    label: str
    general: float
    personal: float


@dataclass(frozen=True)
class Comparison:
    days: float
    rmse_mgdl: list[Score]
    brier: list[Score]

    @property
    def recommended(self) -> bool:
        """A forecaster must win at every horizon compared; a classifier on its Brier score."""
        return all(score.personal < score.general for score in self.rmse_mgdl or self.brier)


def compare(general: Bundle, personal: Bundle, period: Person) -> Comparison:
    """Through the serving code, on the readings at which both models answer."""
    pair = [served_forecasts(bundle, period.windows()) for bundle in (general, personal)]
    for name in (each.name for each in fields(Forecasts)):
        first, second = (getattr(forecasts, name) for forecasts in pair)
        unshared = np.isnan(first + second)
        first[unshared] = second[unshared] = np.nan

    horizons = personal.manifest.horizons_minutes
    rmse_mgdl = [
        Score(f"RMSE at {minutes} minutes, mg/dL", *(each["rmse_mgdl"] for each in figures))
        for minutes in [each for each in horizons if each % 30 == 0] or horizons[-1:]
        if all(figures := [forecast_figures([period], [each], minutes) for each in pair])
    ]
    brier = [
        Score(f"Brier score of a low in {minutes} minutes", *(f["brier_score"] for f in figures))
        for minutes in personal.manifest.risk_horizons_minutes
        if all(figures := [risk_figures([period], [each], minutes) for each in pair])
    ]
    if not rmse_mgdl and not brier:
        raise PersonalError("the last fifth of the record has nothing that both models forecast")
    return Comparison(days_recorded(period), rmse_mgdl, brier)
