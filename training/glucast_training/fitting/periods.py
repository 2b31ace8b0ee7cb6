"""A record cut in time, so that one stretch can be held out from another."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace

import numpy as np

from glucast.core.records import Ints, Readings
from glucast.core.windows import Windows, windows_of_record
from glucast_training.person import Person


@dataclass(frozen=True)
class Period(Person):
    """Forecasts are made at `readings` and scored on them alone, so periods share no target.

    Windows also see `earlier`, as they would in the service.
    """

    earlier: Readings

    def windows(self, rows: Ints | None = None) -> Iterator[Windows]:
        rows = np.arange(len(self.readings)) if rows is None else rows
        skipped = len(self.earlier)
        offsets = np.concatenate([np.full(skipped, np.nan), self.utc_offset_minutes])
        return windows_of_record(_all_of(self), self.events, offsets, self.profile, rows + skipped)


def since(person: Person, start_ms: int) -> Person:
    """As if the record had begun then."""
    kept = person.readings.time_ms >= start_ms
    return replace(
        person,
        readings=person.readings[kept],
        events=person.events[person.events.time_ms >= start_ms],
        utc_offset_minutes=person.utc_offset_minutes[kept],
    )


def split_in_time(person: Person, later_share: float) -> tuple[Person, Period]:
    """The record without its last share of readings, and that share."""
    readings, offsets = person.readings, person.utc_offset_minutes
    cut = len(readings) - round(len(readings) * later_share)
    before = replace(person, readings=readings[:cut], utc_offset_minutes=offsets[:cut])
    after = replace(person, readings=readings[cut:], utc_offset_minutes=offsets[cut:])
    same = {each.name: getattr(after, each.name) for each in fields(Person)}
    return before, Period(**same, earlier=_all_of(before))


def _all_of(person: Person) -> Readings:
    parts = [person.earlier, person.readings] if isinstance(person, Period) else [person.readings]
    return Readings(
        np.concatenate([part.time_ms for part in parts]),
        np.concatenate([part.mgdl for part in parts]),
    )
