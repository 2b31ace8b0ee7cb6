"""The baselines that learn from the train people: ridge regression and gradient boosting."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import Ridge
from threadpoolctl import ThreadpoolController  # type: ignore[import-untyped]

from glucast.core.forecast import HORIZONS_MINUTES, MAX_MEAN_MGDL, MIN_MEAN_MGDL, Forecasts
from glucast.core.records import Floats
from glucast.core.windows import Windows
from glucast.inference.bundle import compute_inputs
from glucast.inference.manifest import Input
from glucast_training.evaluation.baselines import held_back
from glucast_training.evaluation.forecasters import Forecaster, sample_rows
from glucast_training.person import Person

RIDGE = "ridge regression"
BOOSTING = "gradient boosting"

_HISTORY_STEPS = 24  # 2 hours
_BOOSTED_MINUTES = (30, 60)
_STOPPING_WINDOWS = 50_000
_FEWEST_WINDOWS = 100

# OpenMP threads wait for each other at every tree node, which on a busy machine is many times
# slower than one thread. The horizons are fitted side by side instead.
_one_thread = partial(ThreadpoolController().limit, limits=1, user_api="openmp")

Tabulate = Callable[[Windows], Floats]


def fit_ridge(train: Sequence[Person], window_limit: int) -> Forecaster:
    table, changes = _examples(train, window_limit, _glucose_table)
    models = {}
    for column in _learnable(changes):
        real = ~np.isnan(changes[:, column])
        models[column] = Ridge().fit(table[real].astype(np.float64), changes[real, column])
    return partial(_forecast, models, _glucose_table)


def fit_boosting(
    train: Sequence[Person], validation: Sequence[Person], inputs: list[Input], window_limit: int
) -> Forecaster:
    """Stops early on the validation people, as the bundles do; without any, on train windows."""
    tabulate = partial(_input_table, inputs)
    table, changes = _examples(train, window_limit, tabulate)
    held_out = _examples(validation, _STOPPING_WINDOWS, tabulate) if validation else None

    def fit(column: int) -> Any:
        real = ~np.isnan(changes[:, column])
        stopping = {}
        if held_out and (known := ~np.isnan(held_out[1][:, column])).any():
            stopping = {"X_val": held_out[0][known], "y_val": held_out[1][known, column]}
        model = HistGradientBoostingRegressor(
            learning_rate=0.07,
            max_iter=500,
            max_leaf_nodes=63,
            min_samples_leaf=min(100, real.sum() // 20),
            max_features=0.4,
            l2_regularization=10,
            early_stopping=True,
            n_iter_no_change=25,
            random_state=0,
        )
        with _one_thread():
            return model.fit(table[real], changes[real, column], **stopping)

    columns = [each for each in _learnable(changes) if HORIZONS_MINUTES[each] in _BOOSTED_MINUTES]
    with ThreadPoolExecutor() as pool:
        models = dict(zip(columns, pool.map(fit, columns), strict=True))
    return partial(_forecast, models, tabulate)


def _learnable(changes: Floats) -> list[int]:
    return [*np.flatnonzero((~np.isnan(changes)).sum(axis=0) >= _FEWEST_WINDOWS).tolist()]


def _glucose_table(windows: Windows) -> Floats:
    """The level and each earlier point's distance from it."""
    mgdl = held_back(windows.grid(_HISTORY_STEPS))
    return np.column_stack([mgdl[:, -1], mgdl[:, :-1] - mgdl[:, -1:]]).astype(np.float32)


def _input_table(inputs: list[Input], windows: Windows) -> Floats:
    """A bundle's inputs, flattened, and the differences that trees cannot form for themselves."""
    steps = np.diff(held_back(windows.grid(7)))
    given = [each.reshape(len(windows), -1) for each in compute_inputs(inputs, windows).values()]
    return np.concatenate(
        [*given, _glucose_table(windows), steps, np.diff(steps[:, -3:])], axis=1, dtype=np.float32
    )


def _examples(people: Sequence[Person], limit: int, tabulate: Tabulate) -> tuple[Floats, Floats]:
    """[window, column] and the change in mg/dL at each horizon, NaN where none was measured."""
    tables: list[Floats] = []
    changes = []
    for person, rows in zip(people, sample_rows(people, limit), strict=True):
        tables += map(tabulate, person.windows(rows))
        targets_mgdl = person.targets_mgdl(HORIZONS_MINUTES, rows)
        changes.append(targets_mgdl - person.readings.mgdl[rows, None])
    return np.concatenate(tables), np.concatenate(changes)


def _forecast(models: dict[int, Any], tabulate: Tabulate, windows: Windows) -> Forecasts:
    forecasts = Forecasts.blank(len(windows))
    table, now_mgdl = tabulate(windows), windows.grid(1).mgdl[:, 0]
    for column, model in models.items():
        with _one_thread():
            mean_mgdl = now_mgdl + model.predict(table)
        forecasts.mean_mgdl[:, column] = np.clip(mean_mgdl, MIN_MEAN_MGDL, MAX_MEAN_MGDL)
    return forecasts
