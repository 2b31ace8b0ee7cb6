"""Readings and events, one at a time and as columns."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.int64]
Floats = NDArray[np.floating[Any]]
Flags = NDArray[np.bool_]
Selection = slice | Ints | Flags


class EventType(IntEnum):
    """The numbers are stored, so they never change."""

    BOLUS = 0  # U
    BASAL_RATE = 1  # U/h, until the next one
    LONG_ACTING = 2  # U
    CARBS = 3  # g
    STEPS = 4  # since the previous count
    HEART_RATE = 5  # beats a minute
    ACCELERATION = 6  # in the device's own unit
    SENSOR_START = 7  # the value is ignored

    @property
    def label(self) -> str:
        return self.name.lower()


EVENT_TYPES = {event_type.label: event_type for event_type in EventType}


class Reading(NamedTuple):
    time_ms: int
    mgdl: float


class Event(NamedTuple):
    time_ms: int
    type: EventType
    value: float


@dataclass(frozen=True, slots=True)
class Readings:
    """Columns of readings; in time order once they have been through `merge_readings`."""

    time_ms: Ints
    mgdl: Floats

    @classmethod
    def from_columns(cls, time_ms: Any, mgdl: Any) -> Self:
        """Rounds to the stored 0.1 mg/dL, so training, replay and the service see one value."""
        tenths = np.rint(np.asarray(mgdl, np.float64) * 10)
        return cls(np.asarray(time_ms, np.int64), tenths / 10)

    @classmethod
    def of(cls, readings: Iterable[tuple[int, float]] = ()) -> Self:
        rows = list(readings)
        return cls.from_columns([row[0] for row in rows], [row[1] for row in rows])

    def __len__(self) -> int:
        return len(self.time_ms)

    def __getitem__(self, selection: Selection) -> "Readings":
        return Readings(self.time_ms[selection], self.mgdl[selection])

    def rows(self) -> list[Reading]:
        return list(map(Reading, self.time_ms.tolist(), self.mgdl.tolist()))


@dataclass(frozen=True, slots=True)
class Events:
    """Columns of events; ordered by time, then type, once through `merge_events`."""

    time_ms: Ints
    type: Ints
    value: Floats

    @classmethod
    def from_columns(cls, time_ms: Any, types: Any, values: Any) -> Self:
        return cls(
            np.asarray(time_ms, np.int64),
            np.asarray(types, np.int64),
            np.asarray(values, np.float32),
        )

    @classmethod
    def of(cls, events: Iterable[tuple[int, int, float]] = ()) -> Self:
        rows = list(events)
        return cls.from_columns(*([row[column] for row in rows] for column in range(3)))

    def __len__(self) -> int:
        return len(self.time_ms)

    def __getitem__(self, selection: Selection) -> "Events":
        return Events(self.time_ms[selection], self.type[selection], self.value[selection])

    def of_type(self, event_type: EventType) -> "Events":
        return self[self.type == int(event_type)]

    def rows(self) -> list[Event]:
        # Six digits are what a float32 holds: 0.1 comes back as 0.1.
        values = (float(f"{value:.6g}") for value in self.value.tolist())
        return list(map(Event, self.time_ms.tolist(), map(EventType, self.type.tolist()), values))
