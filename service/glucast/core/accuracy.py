"""A running score of a patient's live forecasts, in a ledger of fixed size.

A forecast waits in the ledger until a real reading has passed its horizon; then it is added to
the sums of the day on which it was scored.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from glucast.core.forecast import HORIZONS_MINUTES, INTERVAL_STDS, Forecasts
from glucast.core.records import Floats, Ints, Readings
from glucast.core.resampling import measured_at
from glucast.core.units import DAY_MS, MINUTE_MS, SECOND_MS, STEP_MS

SCORED_MINUTES = (30, 60)
SCORED_DAYS = 7
SUMS = ("count", "squared_error", "last_value_squared_error", "covered")

# One forecast is kept for each 5 minutes; 16 outlast the longest horizon.
_CELLS = 16
_COLUMNS = [HORIZONS_MINUTES.index(minutes) for minutes in SCORED_MINUTES]
_AHEAD_MS = np.array(SCORED_MINUTES) * MINUTE_MS

# Stored as it is: a change here needs a new store format. A `std` of 0 means nothing waits.
LEDGER = np.dtype(
    [
        ("made_s", "<u4", _CELLS),
        ("last_value", "<f2", _CELLS),
        ("mean", "<f2", (_CELLS, len(SCORED_MINUTES))),
        ("std", "<f2", (_CELLS, len(SCORED_MINUTES))),
        ("day", "<u4", SCORED_DAYS),
        ("sums", "<f4", (SCORED_DAYS, len(SCORED_MINUTES), len(SUMS))),
    ]
)
Ledgers = NDArray[Any]


@dataclass(frozen=True, slots=True)
class Accuracy:
    horizon_minutes: int
    count: int
    rmse: float | None
    last_value_rmse: float | None
    coverage: float | None


def score_due(
    ledgers: Ledgers, readings: Readings, shift_ms: Ints, newest_ms: Ints, now_ms: int
) -> Floats:
    """Scores in place what can now be scored, and returns the added [ledger, horizon, SUMS].

    `readings` holds every ledger's patient, each moved along the time axis by `shift_ms`.
    """
    due_ms = ledgers["made_s"].astype(np.int64)[..., None] * SECOND_MS + _AHEAD_MS
    owner, cell, horizon = np.nonzero((ledgers["std"] > 0) & (due_ms <= newest_ms[:, None, None]))
    added = np.zeros((len(ledgers), len(SCORED_MINUTES), len(SUMS)))
    if len(owner):
        actual = measured_at(readings, due_ms[owner, cell, horizon] + shift_ms[owner])
        # Without a reading the forecast waits on: backfill may still bring one.
        real = ~np.isnan(actual)
        owner, cell, horizon, actual = owner[real], cell[real], horizon[real], actual[real]
        error = actual - ledgers["mean"][owner, cell, horizon]
        drift = actual - ledgers["last_value"][owner, cell]
        covered = np.abs(error) <= INTERVAL_STDS * ledgers["std"][owner, cell, horizon]
        scores = np.stack([np.ones(len(owner)), error**2, drift**2, covered], axis=1)
        np.add.at(added, (owner, horizon), scores)
        ledgers["std"][owner, cell, horizon] = 0

        today = now_ms // DAY_MS
        sums, days = ledgers["sums"][:, today % SCORED_DAYS], ledgers["day"][:, today % SCORED_DAYS]
        sums[days != today] = 0
        sums += added
        days[:] = today
    return added


def note_forecasts(ledgers: Ledgers, rows: Ints, newest: Readings, forecasts: Forecasts) -> None:
    """Keeps, in place, the first forecast of each 5 minutes for the ledgers at `rows`."""
    period = newest.time_ms // STEP_MS
    cell = period % _CELLS
    first = ledgers["made_s"][rows, cell] // (STEP_MS // SECOND_MS) < period
    at = rows[first], cell[first]
    ledgers["made_s"][at] = newest.time_ms[first] // SECOND_MS
    ledgers["last_value"][at] = newest.mgdl[first]
    ledgers["mean"][at] = forecasts.mean_mgdl[first][:, _COLUMNS]
    ledgers["std"][at] = np.fmax(forecasts.std_mgdl[first][:, _COLUMNS], 0)


def accuracy_of(ledger: Ledgers, now_ms: int) -> list[Accuracy]:
    """One patient's figures over today and the six days before."""
    recent = ledger["day"] > now_ms // DAY_MS - SCORED_DAYS
    sums = ledger["sums"][recent].sum(axis=0, dtype=np.float64).tolist()
    return [summarise(minutes, *row) for minutes, row in zip(SCORED_MINUTES, sums, strict=True)]


def summarise(
    minutes: int, count: float, squared_error: float, last_value_error: float, covered: float
) -> Accuracy:
    if not count:
        return Accuracy(minutes, 0, None, None, None)
    return Accuracy(
        minutes,
        round(count),
        round((squared_error / count) ** 0.5, 1),
        round((last_value_error / count) ** 0.5, 1),
        round(covered / count, 3),
    )
