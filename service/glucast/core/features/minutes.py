"""What a sensor that reports every minute or two shows between the 5-minute points."""

import numpy as np

from glucast.core.records import Floats
from glucast.core.resampling import resample
from glucast.core.units import MINUTE_MS, STEP_MINUTES
from glucast.core.windows import Windows

_STEPS = 12
_COLUMNS = _STEPS + STEP_MINUTES + 2
# This many earlier readings within that time is more than scans add to a slower sensor.
_DENSE_READINGS = 6
_DENSE_WITHIN_MS = 13 * MINUTE_MS
_ALONG_STEP = np.arange(STEP_MINUTES, dtype=np.float32) / STEP_MINUTES


def between_points(windows: Windows) -> Floats:
    """[window, 19]: how the last hour's readings lie around the lines between its points.

    That tells a model how much of each point is noise. All 0 for a slower sensor.
    """
    columns = np.zeros((len(windows), _COLUMNS), np.float32)
    time_ms, at_ms = windows.readings.time_ms, windows.at_ms
    since_ms = at_ms - np.minimum(windows.sensor_age_ms, _DENSE_WITHIN_MS)
    dense = time_ms.searchsorted(at_ms) - time_ms.searchsorted(since_ms) >= _DENSE_READINGS
    if not dense.any():
        return columns

    at_ms, earliest_ms = at_ms[dense], (at_ms - windows.sensor_age_ms)[dense]
    grid = resample(windows.readings, at_ms, earliest_ms, _STEPS * STEP_MINUTES + 1, MINUTE_MS)
    by_step = (len(at_ms), _STEPS, STEP_MINUTES)
    points = grid.mgdl[:, ::STEP_MINUTES, None]
    lines = points[:, :-1] + np.diff(points, axis=1) * _ALONG_STEP
    whole = grid.known[:, :-1].reshape(by_step).all(axis=2, keepdims=True)
    whole &= grid.known[:, STEP_MINUTES::STEP_MINUTES, None]
    off_line = (grid.mgdl[:, :-1].reshape(by_step) - lines) * whole
    size = np.abs(off_line).mean(axis=2)
    columns[dense] = np.column_stack(
        [
            np.ones(len(at_ms)),
            np.arcsinh(off_line.mean(axis=2) / 3),
            np.arcsinh(off_line[:, -1, 1:] / 4),
            np.log1p(size.sum(axis=1) / np.maximum(whole.sum(axis=(1, 2)), 1)),
            np.log1p(size[:, -3:].mean(axis=1)),
        ]
    )
    return columns
