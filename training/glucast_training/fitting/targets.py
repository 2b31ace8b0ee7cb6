"""What happened after each moment. NaN marks what the record cannot say."""

import numpy as np

from glucast.core.alarm_scoring import goes_low
from glucast.core.records import Flags, Floats, Ints, Readings
from glucast.core.resampling import MATCH_MS, measured_at
from glucast.core.units import MINUTE_MS

_LONGEST_INTERVAL_MS = 15 * MINUTE_MS


def forecast_targets(readings: Readings, at_ms: Ints, horizons_minutes: tuple[int, ...]) -> Floats:
    """[moment, horizon]: the real reading, in mg/dL."""
    ahead_ms = np.array(horizons_minutes) * MINUTE_MS
    return measured_at(readings, at_ms[:, None] + ahead_ms).astype(np.float32)


def low_targets(
    readings: Readings,
    at_ms: Ints,
    horizons_minutes: tuple[int, ...],
    thresholds_mgdl: tuple[float, ...],
) -> Floats:
    """[moment, horizon, threshold]: 1 if a reading within the horizon is below the threshold."""
    lows = np.empty((len(at_ms), len(horizons_minutes), len(thresholds_mgdl)), np.float32)
    for row, minutes in enumerate(horizons_minutes):
        within_ms = minutes * MINUTE_MS + MATCH_MS
        for column, threshold_mgdl in enumerate(thresholds_mgdl):
            lows[:, row, column] = goes_low(readings, at_ms, within_ms, threshold_mgdl)
        lows[~still_reporting(readings, at_ms + within_ms), row] = np.nan
    return lows


def still_reporting(readings: Readings, until_ms: Ints) -> Flags:
    """Whether the sensor was heard from shortly before each time."""
    latest = np.searchsorted(readings.time_ms, until_ms, side="right") - 1
    return np.asarray(until_ms - readings.time_ms[latest] <= _LONGEST_INTERVAL_MS)
