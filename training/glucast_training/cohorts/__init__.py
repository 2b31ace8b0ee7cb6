"""The five open cohorts, read as published. people.csv says who is used, and in which split."""

import csv
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from glucast.core.errors import GlucastError
from glucast.core.profile import Profile, Sex
from glucast_training.cohorts import azt1d, brist1d, hupa_ucm, nl_adolescents, t1d_uom
from glucast_training.person import Person, Split

_COHORTS = {
    module.__name__.rpartition(".")[2]: module
    for module in (azt1d, brist1d, hupa_ucm, nl_adolescents, t1d_uom)
}
CREDITS: dict[str, str] = {name: module.CREDIT for name, module in _COHORTS.items()}


class CohortError(GlucastError):
    """A cohort's files are not as they were published."""


def listed_people() -> list[dict[str, str]]:
    with Path(__file__).with_name("people.csv").open(encoding="utf-8", newline="") as stream:
        return list(csv.DictReader(stream))


def cohort_folders(source: Path) -> list[Path]:
    """The source itself if it bears a cohort's name, or else the folders in it that do."""
    candidates = [source] if source.name in _COHORTS else [source / name for name in _COHORTS]
    return [folder for folder in candidates if folder.is_dir()]


def read_cohort(folder: Path) -> Iterator[Person]:
    for row in listed_people():
        if row["cohort"] != folder.name:
            continue
        try:
            readings, events = _COHORTS[folder.name].read(folder, row["person"])
        except (KeyError, ValueError, TypeError, AttributeError, IndexError) as error:
            raise CohortError(
                f"{folder}: the files of {row['person']} are not as published: {error!r}"
            ) from error
        profile = Profile(Sex(row["sex"]), float(row["age"]))
        wall_clock = np.zeros(len(readings))
        yield Person(
            folder.name, row["person"], Split(row["split"]), profile, readings, events, wall_clock
        )
