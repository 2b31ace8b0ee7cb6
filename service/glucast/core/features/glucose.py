"""The recent glucose trace."""

import numpy as np

from glucast.core.records import Floats
from glucast.core.windows import Windows


def glucose_sequence(windows: Windows, steps: int) -> Floats:
    """[window, step, 3]: mg/dL (0 where unknown), known, measured."""
    grid = windows.grid(steps)
    return np.stack([grid.mgdl, grid.known, grid.measured], axis=-1, dtype=np.float32)
