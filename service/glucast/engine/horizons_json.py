"""The lists of horizons in a batch of forecasts, as JSON.

They are most of a forecast. Filling in a template takes a third of the time that building a dict
for each horizon would.
"""

from collections.abc import Sequence
from functools import cache
from itertools import compress
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from glucast.core.forecast import INTERVAL_STDS
from glucast.core.records import Floats, Ints
from glucast.core.units import MINUTE_MS

_HORIZON = b'{"horizon_minutes":%d,"time":%%b,"mean":%%b,"std":%%b,"lower":%%b,"upper":%%b}'
_FIELDS = 5
_OPTIONS = (
    orjson.OPT_SERIALIZE_NUMPY
    | orjson.OPT_NAIVE_UTC
    | orjson.OPT_UTC_Z
    | orjson.OPT_OMIT_MICROSECONDS
)


def render_horizons(
    time_ms: Ints, minutes: Sequence[int], mean: Floats, std: Floats
) -> list[orjson.Fragment]:
    """One list for each time. A mean of NaN marks a horizon that the model lacks."""
    given = ~np.isnan(mean)
    times = (time_ms[:, None] + np.array(minutes) * MINUTE_MS)[given].astype("datetime64[ms]")
    mean, std = mean[given].astype(np.float64), std[given].astype(np.float64)
    spread = INTERVAL_STDS * std
    numbers = (mean, std, np.maximum(mean - spread, 0), mean + spread)
    texts = [b""] * (_FIELDS * len(times))
    for field, column in enumerate([times, *(each.round(1) for each in numbers)]):
        texts[field::_FIELDS] = _texts(column)

    lists, stop, masks = [], 0, given.tobytes()
    minutes, width = tuple(minutes), len(minutes)
    for place in range(0, len(masks), width):
        template, count = _template(minutes, masks[place : place + width])
        start, stop = stop, stop + count
        lists.append(orjson.Fragment(template % tuple(texts[start:stop])))
    return lists


def _texts(column: NDArray[Any]) -> list[bytes]:
    return orjson.dumps(column, option=_OPTIONS)[1:-1].split(b",") if len(column) else []


@cache
def _template(minutes: tuple[int, ...], given: bytes) -> tuple[bytes, int]:
    """With the number of its blanks."""
    horizons = [_HORIZON % each for each in compress(minutes, given)]
    return b"[%b]" % b",".join(horizons), _FIELDS * len(horizons)
