"""People from a user's own exports, and their split."""

import hashlib
import os
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import tzinfo
from pathlib import Path

import numpy as np

from glucast.core.deduplication import distinct, merge_events, merge_readings
from glucast.core.profile import Profile
from glucast.engine.times import utc_offset_minutes
from glucast.formats import Export, Record
from glucast_training.person import Person, Split

OWN_COHORT = "own"
_SHARES = {Split.TRAIN: 0.65, Split.VALIDATION: 0.15, Split.TEST: 0.2}

# Gives a file's content, and the zone that its people live in if that is known.
FileReader = Callable[[Path], tuple[Export, tzinfo | None]]


def files_in(source: Path) -> list[Path]:
    """The file itself, or all that a folder holds but for hidden files."""
    if not source.is_dir():
        return [source]
    return [
        file
        for file in sorted(source.rglob("*"))
        if file.is_file() and not any(part[0] == "." for part in file.relative_to(source).parts)
    ]


def read_people(files: Sequence[Path], read: FileReader, split: Split) -> Iterator[Person]:
    """Records with one patient id are one person. A file without ids is a person of its own."""
    records: dict[str, list[Record]] = defaultdict(list)
    zones: dict[str, tzinfo | None] = {}
    root = os.path.commonpath([file.absolute().parent for file in files])
    for file in files:
        export, zone = read(file)
        for patient, record in export.people.items():
            name = patient or file.absolute().relative_to(root).as_posix()
            records[name].append(record)
            zones[name] = zones.get(name) or zone
    for name, parts in sorted(records.items()):
        readings = distinct(merge_readings(*(part.readings for part in parts)))
        events = merge_events(*(part.events for part in parts))
        offsets = np.array([utc_offset_minutes(t, zones[name]) for t in readings.time_ms.tolist()])
        yield Person(OWN_COHORT, name, split, Profile(), readings, events, offsets)


def split_by_person(people: Sequence[Person]) -> list[Person]:
    """Balances the splits by readings. The same people always get the same split.

    Each split gets one person first, in the order train, validation, test.
    """
    readings = dict.fromkeys(_SHARES, 0)
    splits = {}
    for person in sorted(people, key=lambda each: hashlib.sha256(each.name.encode()).digest()):
        split = min(_SHARES, key=lambda each: readings[each] / _SHARES[each])
        readings[split] += len(person.readings)
        splits[person.name] = split
    return [replace(person, split=splits[person.name]) for person in people]
