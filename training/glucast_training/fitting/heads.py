"""Output layers that recipes share. Each starts near last-value, and at a low rate of lows."""

import keras
import numpy as np
from keras import ops

from glucast.core.forecast import HORIZONS_MINUTES
from glucast_training.fitting.recipe import Tensor

RISK_THRESHOLDS_MGDL = (54.0, 60.0, 65.0, 70.0, 75.0, 80.0, 90.0, 100.0)
# About how far glucose moves by each horizon, so that every output works in units near 1.
TYPICAL_CHANGE_MGDL = (6 * (np.array(HORIZONS_MINUTES) / 5) ** 0.72).astype(np.float32)

_LEVELS = len(RISK_THRESHOLDS_MGDL)
# Sums the steps in log odds from the lowest threshold up to each of the others.
_STEPS_BELOW = np.triu(np.ones((_LEVELS, _LEVELS), np.float32))[1:]


def gaussian_head(hidden: Tensor, now_mgdl: Tensor) -> dict[str, Tensor]:
    """`mean` and `std` at every horizon."""
    change = _dense(len(HORIZONS_MINUTES), "change")(hidden)
    log_std = ops.clip(_dense(len(HORIZONS_MINUTES), "log_std")(hidden), -3.0, 2.0)
    return {
        "mean": now_mgdl + change * TYPICAL_CHANGE_MGDL,
        "std": ops.exp(log_std) * TYPICAL_CHANGE_MGDL,
    }


def risk_head(hidden: Tensor, name: str) -> Tensor:
    """[window, 1, threshold]: a probability that cannot fall as the threshold rises."""
    lowest = _dense(1, f"{name}_lowest")(hidden) * 2 - 5
    steps = ops.softplus(_dense(_LEVELS - 1, f"{name}_steps")(hidden))
    return ops.expand_dims(ops.sigmoid(lowest + ops.matmul(steps, _STEPS_BELOW)), 1)


def low_risk_head(hidden: Tensor) -> Tensor:
    """Within 30 and 60 minutes. The second adds to the first, so it is never the smaller."""
    soon, later = risk_head(hidden, "low_soon"), risk_head(hidden, "low_later")
    return ops.concatenate([soon, soon + (1 - soon) * later], axis=1)


def _dense(units: int, name: str) -> keras.layers.Dense:
    return keras.layers.Dense(units, kernel_initializer="zeros", name=name)
