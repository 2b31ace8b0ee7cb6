"""Prepared data: people.json, and one file of plain arrays for each person."""

import json
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from glucast.core.errors import GlucastError
from glucast.core.profile import Profile, Sex
from glucast.core.records import Events, Readings
from glucast_training.person import Person, Split

PREPARED_FORMAT = 1
INDEX_FILE = "people.json"


class PreparedDataError(GlucastError):
    """Prepared data is missing, damaged, or of a format that this version does not know."""


def save_people(people: Sequence[Person], folder: Path) -> None:
    """Replaces the folder's prepared data. The index goes last, so half a write never loads."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / INDEX_FILE).unlink(missing_ok=True)
    for old in folder.glob("person-*.npz"):
        old.unlink()
    for number, person in enumerate(people):
        np.savez_compressed(
            _arrays_file(folder, number),
            reading_time_ms=person.readings.time_ms,
            reading_mgdl=person.readings.mgdl,
            utc_offset_minutes=person.utc_offset_minutes,
            event_time_ms=person.events.time_ms,
            event_type=person.events.type,
            event_value=person.events.value,
            scan_time_ms=person.scans.time_ms,
            scan_mgdl=person.scans.mgdl,
        )
    index = {"format_version": PREPARED_FORMAT, "people": list(map(_entry, people))}
    (folder / INDEX_FILE).write_text(json.dumps(index, indent=1) + "\n", encoding="utf-8")


def load_people(folder: Path) -> list[Person]:
    if not (folder / INDEX_FILE).is_file():
        raise PreparedDataError(
            f"{folder} holds no prepared data ({INDEX_FILE}); make it with glucast-train prepare"
        )
    try:
        index = json.loads((folder / INDEX_FILE).read_bytes())
        if index["format_version"] != PREPARED_FORMAT:
            raise PreparedDataError(
                f"{folder} has format version {index['format_version']!r}; "
                f"this glucast reads {PREPARED_FORMAT}"
            )
        return [
            _person(entry, _arrays_file(folder, number))
            for number, entry in enumerate(index["people"])
        ]
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise PreparedDataError(
            f"the prepared data in {folder} is damaged ({error}); run glucast-train prepare again"
        ) from error


def _arrays_file(folder: Path, number: int) -> Path:
    # Numbered, because a person's name is users' text and may be no safe file name.
    return folder / f"person-{number:04}.npz"


def _entry(person: Person) -> dict[str, Any]:
    return {
        "cohort": person.cohort,
        "name": person.name,
        "split": person.split,
        "sex": person.profile.sex,
        "age": person.profile.age,
        "insulin_type": person.profile.insulin_type,
    }


def _person(entry: dict[str, Any], file: Path) -> Person:
    with file.open("rb") as stream, np.load(stream, allow_pickle=False) as arrays:
        return Person(
            entry["cohort"],
            entry["name"],
            Split(entry["split"]),
            Profile(entry["sex"] and Sex(entry["sex"]), entry["age"], entry["insulin_type"]),
            Readings(arrays["reading_time_ms"], arrays["reading_mgdl"]),
            Events(arrays["event_time_ms"], arrays["event_type"], arrays["event_value"]),
            arrays["utc_offset_minutes"],
            # Data that an earlier release prepared has none.
            scans=Readings.from_columns(
                arrays.get("scan_time_ms", []), arrays.get("scan_mgdl", [])
            ),
        )
