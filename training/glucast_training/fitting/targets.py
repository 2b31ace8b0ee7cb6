"""What happened after each moment. NaN marks what the record cannot say."""

import numpy as np

from glucast.core.alarms.scoring import goes_low, low_event_onsets_ms
from glucast.core.records import Floats, Ints, Readings
from glucast.core.resampling import MATCH_MS, MAX_GAP_MS
from glucast.core.units import MINUTE_MS

_ONSET_WITHIN_MS = 30 * MINUTE_MS + MATCH_MS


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
        lows[_unbroken_for_ms(readings, at_ms) < minutes * MINUTE_MS - MATCH_MS, row] = np.nan
    return lows


def onset_targets(
    readings: Readings, at_ms: Ints, low_within_hour: Floats, thresholds_mgdl: tuple[float, ...]
) -> Floats:
    """[moment, 1, threshold]: 1 if a low event starts within 30 minutes, 0 if no low follows.

    The rest, a brief dip or a later low, makes an alarm neither timely nor false, so it is NaN.
    """
    onsets = np.where(low_within_hour == 0, np.float32(0), np.float32(np.nan))
    for column, threshold_mgdl in enumerate(thresholds_mgdl):
        onsets_ms = low_event_onsets_ms(readings, threshold_mgdl)
        passed, by_then = np.searchsorted(onsets_ms, [at_ms, at_ms + _ONSET_WITHIN_MS], "right")
        onsets[by_then > passed, column] = 1
    return onsets[:, None]


def _unbroken_for_ms(readings: Readings, at_ms: Ints) -> Ints:
    """How long the record goes on from each of its readings before a gap, or its end."""
    ends_ms = readings.time_ms[np.diff(readings.time_ms, append=np.inf) > MAX_GAP_MS]
    return np.asarray(ends_ms[np.searchsorted(ends_ms, at_ms)] - at_ms)
