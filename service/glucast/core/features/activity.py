"""What a wearable reported."""

import numpy as np

from glucast.core.records import EventType, Floats
from glucast.core.units import MINUTE_MS
from glucast.core.windows import Windows

# Wearables report at least every 15 minutes while they are worn.
_WORN_FOR_MS = 20 * MINUTE_MS


def activity_sequence(windows: Windows, steps: int) -> Floats:
    """[window, step, 4]: acceleration, steps taken, and whether each is known (else it is 0)."""
    acceleration = windows.levels(EventType.ACCELERATION, steps, _WORN_FOR_MS)
    channels = [
        np.nan_to_num(acceleration),
        windows.amounts(EventType.STEPS, steps),
        ~np.isnan(acceleration),
        ~np.isnan(windows.levels(EventType.STEPS, steps, _WORN_FOR_MS)),
    ]
    return np.stack(channels, axis=-1, dtype=np.float32)
