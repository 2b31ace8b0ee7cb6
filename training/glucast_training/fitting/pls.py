"""Partial least squares regression, as the weights of a dense layer."""

import warnings

import numpy as np
from sklearn.cross_decomposition import PLSRegression

from glucast.core.records import Floats
from glucast_training.fitting.errors import FitError

# Weaker directions than this share of the strongest need weights too large for float32.
_RANK_TOLERANCE = 1e-3

Rows = tuple[Floats, Floats]  # inputs and targets


def fit_pls(training: Rows, validation: Rows) -> tuple[Floats, Floats]:
    """Kernel and bias, at the component count A with the least PRESS / (N - A - 1) on validation.

    Rows that lack a target are left out.
    """
    (x, y), (held_x, held_y) = _complete(training), _complete(validation)
    x_mean, y_mean = x.mean(axis=0), y.mean(axis=0)
    most = min(int(np.linalg.matrix_rank(x - x_mean, rtol=_RANK_TOLERANCE)), len(held_x) - 2)
    if not most or not np.ptp(x, axis=0).any():
        return np.zeros((x.shape[1], y.shape[1])), y_mean
    with warnings.catch_warnings(action="ignore"):  # it warns once the targets are fitted exactly
        pls = PLSRegression(most, scale=False).fit(x, y)

    # Components are found one by one, so the largest model holds all the smaller ones.
    def kernel(components: int) -> Floats:
        return np.asarray(pls.x_rotations_[:, :components] @ pls.y_loadings_[:, :components].T)

    def criterion(components: int) -> float:
        press = np.sum(((held_x - x_mean) @ kernel(components) + y_mean - held_y) ** 2)
        return float(press / (len(held_x) - components - 1))

    best = kernel(min(range(1, most + 1), key=criterion))
    return best, y_mean - x_mean @ best


def _complete(rows: Rows) -> Rows:
    x, y = rows
    kept = np.isfinite(y).all(axis=1)
    if kept.sum() < 3:
        raise FitError("too few windows are followed by unbroken readings to fit a regression")
    return x[kept].astype(np.float64), y[kept].astype(np.float64)
