"""Insulin and carbohydrate as they were given, step by step."""

import numpy as np

from glucast.core.records import EventType, Floats
from glucast.core.units import HOUR_MS, STEP_MS
from glucast.core.windows import Windows


def dose_sequence(windows: Windows, steps: int) -> Floats:
    """[window, step, 3]: bolus (U), basal (U) and carbs (g) in each step; 0 without records."""
    basal_per_hour = np.nan_to_num(windows.levels(EventType.BASAL_RATE, steps))
    channels = [
        windows.amounts(EventType.BOLUS, steps),
        basal_per_hour * (STEP_MS / HOUR_MS),
        windows.amounts(EventType.CARBS, steps),
    ]
    return np.stack(channels, axis=-1, dtype=np.float32)
