"""Altered copies of real people, so that a model cannot learn a few dozen of them by heart."""

from dataclasses import replace

import numpy as np

from glucast.core.records import Readings
from glucast.core.units import MINUTE_MS, SENSOR_LOW_MGDL
from glucast_training.person import Person

# People treat a low at about this level, so what happens below it is left as it was.
_ANCHOR_MGDL = 70
_NEIGHBOUR_MS = 6 * MINUTE_MS


def varied(person: Person, rng: np.random.Generator) -> Person:
    """With a smoother or noisier sensor, wider or narrower swings, and an earlier or later day."""
    time_ms, mgdl = person.readings.time_ms, person.readings.mgdl
    follows = np.diff(time_ms, prepend=0) < _NEIGHBOUR_MS
    mgdl = mgdl - rng.uniform(-0.2, 0.35) * follows * np.diff(mgdl, prepend=mgdl[0])
    mgdl = np.maximum(mgdl, SENSOR_LOW_MGDL)
    mgdl = mgdl * np.maximum(mgdl / _ANCHOR_MGDL, 1) ** rng.uniform(-0.2, 0.2)
    ceiling_mgdl = max(person.readings.mgdl.max(), 400)
    return replace(
        person,
        readings=Readings.from_columns(time_ms, np.rint(np.minimum(mgdl, ceiling_mgdl))),
        utc_offset_minutes=person.utc_offset_minutes + rng.normal(0, 45),
    )
