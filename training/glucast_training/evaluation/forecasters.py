"""Bundles and baselines behind one interface, and their forecasts at a person's readings."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields
from pathlib import Path

import numpy as np

from glucast.core.forecast import Forecasts
from glucast.core.records import Floats, Ints
from glucast.core.resampling import Grid
from glucast.core.windows import Windows
from glucast.inference.bundle import Bundle
from glucast.inference.catalog import UnknownModelError, shipped_models
from glucast_training.evaluation import baselines
from glucast_training.person import Person

Forecaster = Callable[[Windows], Forecasts]

_RECENT_STEPS = 5


def load_bundles(choices: Sequence[str]) -> dict[str, Bundle]:
    """Each choice is a shipped model's name, or else a folder. Namesakes get their version."""
    shipped = {each.name: each for each in sorted(shipped_models().iterdir()) if each.is_dir()}
    bundles: dict[str, Bundle] = {}
    for choice in dict.fromkeys(choices):
        folder = shipped.get(choice, Path(choice))
        if not folder.is_dir():
            raise UnknownModelError(
                f"model: {choice!r} is neither a folder nor one of {', '.join(shipped)}"
            )
        bundle = Bundle.load(folder)
        name = bundle.manifest.name
        bundles[f"{name}@{bundle.manifest.version}" if name in bundles else name] = bundle
    return bundles


def from_bundle(bundle: Bundle, low_threshold_mgdl: float) -> Forecaster:
    """Blank where the service would give way to the default model."""

    def forecast(windows: Windows) -> Forecasts:
        forecasts = Forecasts.blank(len(windows))
        rows = np.flatnonzero(bundle.covers(windows))
        if len(rows):
            covered = windows if len(rows) == len(windows) else windows[rows]
            _place(
                forecasts, rows, bundle.forecast(covered, np.full(len(rows), low_threshold_mgdl))
            )
        return forecasts

    return forecast


def from_rule(rule: Callable[[Grid], Floats]) -> Forecaster:
    def forecast(windows: Windows) -> Forecasts:
        forecasts = Forecasts.blank(len(windows))
        forecasts.mean_mgdl[:] = rule(windows.grid(_RECENT_STEPS))
        return forecasts

    return forecast


RULES = {
    baselines.LAST_VALUE: from_rule(baselines.last_value),
    baselines.LINEAR: from_rule(baselines.linear_extrapolation),
    baselines.AR2: from_rule(baselines.nightscout_ar2),
}


def forecast_record(
    person: Person, forecasters: Mapping[str, Forecaster], rows: Ints | None = None
) -> tuple[dict[str, Forecasts], Grid]:
    """Forecasts at every reading, or at `rows` of them, and the last five grid points of each."""
    count = len(person.readings if rows is None else rows)
    forecasts = {name: Forecasts.blank(count) for name in forecasters}
    shape = (count, _RECENT_STEPS)
    recent = Grid(np.zeros(shape, np.float32), np.zeros(shape, bool), np.zeros(shape, bool))
    done = 0
    for windows in person.windows(rows):
        batch = np.arange(done, done + len(windows))
        for name, forecaster in forecasters.items():
            _place(forecasts[name], batch, forecaster(windows))
        _place(recent, batch, windows.grid(_RECENT_STEPS))
        done += len(windows)
    return forecasts, recent


def sample_rows(people: Sequence[Person], limit: int) -> list[Ints]:
    """About `limit` readings in all, the same share of each person's; seeded."""
    share = min(1, limit / sum(len(person.readings) for person in people))
    random = np.random.default_rng(0)
    return [
        np.sort(random.choice(count, max(1, round(share * count)), replace=False))
        for count in (len(person.readings) for person in people)
    ]


def _place(whole: Forecasts | Grid, rows: Ints, part: Forecasts | Grid) -> None:
    for field in fields(whole):
        getattr(whole, field.name)[rows] = getattr(part, field.name)
