"""95% intervals from resampling people, since one person's readings are not independent."""

from functools import cache

import numpy as np

from glucast.core.records import Floats

_RESAMPLES = 2_000


def ratio_interval(numerators: Floats, denominators: Floats) -> list[float] | None:
    """For the ratio of two sums with a term for each person; None with fewer than two people."""
    if np.count_nonzero(denominators) < 2:
        return None
    draws = _draws(len(numerators))
    above, below = draws @ numerators, draws @ denominators
    low, high = np.percentile(above[below > 0] / below[below > 0], [2.5, 97.5])
    return [float(low), float(high)]


@cache
def _draws(people: int) -> Floats:
    """[resample, person]: how often each is drawn. Seeded, so a report can be reproduced."""
    shares = np.full(people, 1 / people)
    return np.random.default_rng(0).multinomial(people, shares, _RESAMPLES).astype(np.float64)
