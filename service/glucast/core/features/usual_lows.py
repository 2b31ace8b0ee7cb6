"""How low the person has gone in the last 14 days, above all in the hours that now lie ahead."""

import numpy as np

from glucast.core.records import Floats
from glucast.core.summary import MGDL_PER_LEVEL, PAST_SLOTS, SLOTS_PER_DAY
from glucast.core.windows import Windows

_DAYS = 13
_HOURS_AHEAD = 7
_SLOTS_PER_HOUR = SLOTS_PER_DAY // 24
_UNKNOWN = 255
# The work is on each level less one, so that an unknown one wraps around and is never the lowest.
_LINES = np.array([60, 70, 80, 100, 2 * _UNKNOWN + 2]) // MGDL_PER_LEVEL - 1
_LINES = _LINES.astype(np.uint8)[:, None, None]
_TYPICAL_LOWEST = 50
# [day, span]: all the earlier days, and the last four.
_SPANS = np.array([np.ones(_DAYS), np.arange(_DAYS) >= _DAYS - 4], np.float32).T


def usual_lows(windows: Windows) -> Floats:
    """[window, 18]: how often glucose dipped in the next 7 hours of earlier days, and at any hour.

    Each share starts from a few made-up typical days, so that little history means little weight.
    """
    count = len(windows)
    levels = windows.past.levels[:, PAST_SLOTS - _DAYS * SLOTS_PER_DAY :] - np.uint8(1)
    ahead = levels.reshape(count, _DAYS, -1)[..., : _HOURS_AHEAD * _SLOTS_PER_HOUR]
    # [slot, day, window]: NumPy finds a minimum far faster along the first axis.
    lowest = np.ascontiguousarray(ahead.T).min(axis=0).T
    below = (lowest < _LINES).astype(np.float32) @ _SPANS
    dips, days = below[:-1], below[-1]
    usual_lowest = (lowest * (lowest < _UNKNOWN)).astype(np.float32) @ _SPANS

    # Four slots of flags are read as one number, which is not 0 if any of them is set.
    by_hour = (levels < _LINES[[0, 1, 2, -1]]).view(np.uint32) != 0
    hours = by_hour.reshape(4, count, _DAYS, 24).view(np.uint8).sum(axis=3, dtype=np.uint8) @ _SPANS
    columns = [
        *(dips / (days + 2) * 3),
        (usual_lowest - _TYPICAL_LOWEST * days) / (days + 2) / 12,
        *(np.sqrt(hours[:-1] / (hours[-1] + 12)) * 4),
        days / _SPANS.sum(axis=0),
    ]
    return np.concatenate(columns, axis=1, dtype=np.float32)
