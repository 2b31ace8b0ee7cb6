"""The lows in a record: each starts with 15 minutes below a threshold, and ends with 15 not."""

from typing import NamedTuple

import numpy as np

from glucast.core.records import Flags, Ints, Readings
from glucast.core.resampling import MAX_GAP_MS
from glucast.core.units import STEP_MS

_EVENT_POINTS = 3  # 15 minutes, as in the consensus of Battelino 2023


class LowEvents(NamedTuple):
    """Columns. The times are points of a 5-minute grid that starts with each stretch."""

    stretch_ms: Ints  # the first reading since the last gap
    onset_ms: Ints
    end_ms: Ints  # the stretch's last reading, if it has not recovered by then
    recovered: Flags


def low_events(readings: Readings, threshold_mgdl: float) -> LowEvents:
    time_ms = readings.time_ms
    if not len(time_ms):
        return LowEvents(time_ms, time_ms, time_ms, time_ms > 0)
    # Each stretch between gaps has its own grid. They are laid end to end.
    firsts = np.flatnonzero(np.diff(time_ms, prepend=-np.inf) > MAX_GAP_MS)
    first_ms, last_ms = time_ms[firsts], time_ms[np.append(firsts[1:], 0) - 1]
    points = (last_ms - first_ms) // STEP_MS + 1
    stretch = np.repeat(np.arange(len(firsts)), points)
    place = np.arange(len(stretch)) - (np.cumsum(points) - points)[stretch]
    grid_ms = first_ms[stretch] + place * STEP_MS
    below = np.interp(grid_ms, time_ms, readings.mgdl) < threshold_mgdl
    ahead = sum(
        (np.roll(below, -step) for step in range(_EVENT_POINTS)), np.zeros(len(below), "i1")
    )
    whole = place + _EVENT_POINTS <= points[stretch]
    turns = np.flatnonzero(whole & ((ahead == 0) | (ahead == _EVENT_POINTS)))
    is_low = ahead[turns] > 0
    was_low = np.roll(is_low, 1) & (np.diff(stretch[turns], prepend=-1) == 0)
    starts, recoveries = turns[is_low & ~was_low], turns[was_low & ~is_low]
    # A low ends at the next recovery, if that lies in its own stretch.
    ends = np.append(recoveries, 0)[np.searchsorted(recoveries, starts)]
    own = stretch[starts]
    recovered = (ends > starts) & (stretch[ends] == own)
    end_ms = np.where(recovered, grid_ms[ends], last_ms[own])
    return LowEvents(first_ms[own], grid_ms[starts], end_ms, recovered)
