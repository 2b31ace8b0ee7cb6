"""What each input is worth to a trained model, found by hiding it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from glucast.core.records import EventType
from glucast.core.units import DAY_MS, HOUR_MS, MINUTE_MS
from glucast.core.windows import Windows
from glucast.inference.bundle import Bundle
from glucast_training.document import number
from glucast_training.fitting.masking import ALL_HISTORY_MS, Mask
from glucast_training.fitting.validation import forecast_figures, served_forecasts
from glucast_training.person import Person

_HORIZONS_MINUTES = (30, 60)
_TREATMENTS = (EventType.BOLUS, EventType.CARBS)


class View(NamedTuple):
    history_ms: int = ALL_HISTORY_MS
    hidden: tuple[EventType, ...] = ()
    time_zone: bool = True

    def of(self, windows: Windows) -> Windows:
        count = len(windows)
        shown = np.tile([each not in self.hidden for each in EventType], (count, 1))
        mask = Mask(np.full(count, self.history_ms), shown, np.full(count, self.time_zone))
        return mask.applied_to(windows)


VIEWS = {
    "everything, 14 days": View(),
    "no time zone": View(time_zone=False),
    "no boluses": View(hidden=(EventType.BOLUS,)),
    "no carbs": View(hidden=(EventType.CARBS,)),
    "no events": View(hidden=tuple(EventType)),
    "glucose alone": View(hidden=tuple(EventType), time_zone=False),
    "1 day of history": View(DAY_MS),
    "2 hours of history": View(2 * HOUR_MS),
    "15 minutes of history": View(15 * MINUTE_MS),
    "one reading": View(0),
}


def ablation_rows(bundle: Bundle, people: Sequence[Person]) -> Iterator[dict[str, str]]:
    loggers = [each for each, p in enumerate(people) if np.isin(p.events.type, _TREATMENTS).any()]
    for label, view in VIEWS.items():
        forecasts = [served_forecasts(bundle, map(view.of, each.windows())) for each in people]
        of_loggers = [people[each] for each in loggers], [forecasts[each] for each in loggers]
        everyone = [forecast_figures(people, forecasts, each) for each in _HORIZONS_MINUTES]
        logging = [forecast_figures(*of_loggers, each) for each in _HORIZONS_MINUTES]
        yield {
            "the model sees": label,
            "RMSE 30 / 60": _both(everyone, "rmse_mgdl", ".2f"),
            "ratio to last value": _both(everyone, "ratio", ".3f"),
            f"ratio, {len(loggers)} who log treatments": _both(logging, "ratio", ".3f"),
            "90% covers": _both(everyone, "coverage_90", ".1%"),
        }


def _both(figures: Sequence[dict[str, float]], name: str, style: str) -> str:
    return " / ".join(number(each.get(name), style) for each in figures)
