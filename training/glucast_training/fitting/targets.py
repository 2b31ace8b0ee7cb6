"""What happened after each moment. NaN marks what the record cannot say."""

import numpy as np

from glucast.core.alarms.scoring import goes_low, low_event_onsets_ms
from glucast.core.forecast import OUTLOOK_RISK_HOURS
from glucast.core.records import Flags, Floats, Ints, Readings
from glucast.core.resampling import MATCH_MS, MAX_GAP_MS
from glucast.core.units import HOUR_MS, MINUTE_MS

_ONSET_WITHIN_MS = 30 * MINUTE_MS + MATCH_MS
_OUTLOOK_MS = OUTLOOK_RISK_HOURS * HOUR_MS
_RECORDED_SHARE = 0.8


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
    starts = _event_starts(readings, at_ms, _ONSET_WITHIN_MS, thresholds_mgdl)
    return np.where(starts, np.float32(1), onsets[:, None])


def outlook_targets(readings: Readings, at_ms: Ints, thresholds_mgdl: tuple[float, ...]) -> Floats:
    """[moment, 1, threshold]: 1 if a low event starts within 7 hours.

    NaN if too little of that time was recorded, even with a low in it, which would bias the rate.
    """
    starts = _event_starts(readings, at_ms, _OUTLOOK_MS, thresholds_mgdl).astype(np.float32)
    gaps_ms = np.diff(readings.time_ms, prepend=readings.time_ms[0])
    recorded_ms = np.cumsum(gaps_ms * (gaps_ms <= MAX_GAP_MS))
    by_now, by_then = np.interp([at_ms, at_ms + _OUTLOOK_MS], readings.time_ms, recorded_ms)
    starts[by_then - by_now < _RECORDED_SHARE * _OUTLOOK_MS] = np.nan
    return starts


def _event_starts(
    readings: Readings, at_ms: Ints, within_ms: int, thresholds_mgdl: tuple[float, ...]
) -> Flags:
    """[moment, 1, threshold]"""
    edges_ms = at_ms[:, None, None] + [0, within_ms]
    passed = [
        np.searchsorted(low_event_onsets_ms(readings, each), edges_ms, "right")
        for each in thresholds_mgdl
    ]
    return np.asarray(np.concatenate([np.diff(each) > 0 for each in passed], axis=-1))


def _unbroken_for_ms(readings: Readings, at_ms: Ints) -> Ints:
    """How long the record goes on from each of its readings before a gap, or its end."""
    ends_ms = readings.time_ms[np.diff(readings.time_ms, append=np.inf) > MAX_GAP_MS]
    return np.asarray(ends_ms[np.searchsorted(ends_ms, at_ms)] - at_ms)
