"""The five open cohorts, read as published. people.csv says who is used, and in which split."""

import csv
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from glucast.core.errors import GlucastError
from glucast.core.profile import Profile, Sex
from glucast.core.records import Readings
from glucast_training.cohorts import azt1d, brist1d, hupa_ucm, nl_adolescents, t1d_uom
from glucast_training.person import Person, Split

_COHORTS = {
    module.__name__.rpartition(".")[2]: module
    for module in (azt1d, brist1d, hupa_ucm, nl_adolescents, t1d_uom)
}
CREDITS: dict[str, str] = {name: module.CREDIT for name, module in _COHORTS.items()}
_TELLTALE_FILES = {
    "azt1d": r"(Subject \d+)/\1\.csv$",
    "brist1d": r"(^|/)P[012]\d\.csv$",
    "hupa_ucm": r"(^|/)HUPA\d{4}P\.csv$",
    "nl_adolescents": r"(^|/)data-csv/Abbott\.csv$",
    "t1d_uom": r"(^|/)UoMGlucose\d{4}\.csv$",
}


class CohortError(GlucastError):
    """A cohort's files are not as they were published."""


def listed_people() -> list[dict[str, str]]:
    with Path(__file__).with_name("people.csv").open(encoding="utf-8", newline="") as stream:
        return list(csv.DictReader(stream))


def cohort_folders(source: Path) -> list[Path]:
    """The source itself if it bears a cohort's name, or else the folders in it that do."""
    candidates = [source] if source.name in _COHORTS else [source / name for name in _COHORTS]
    return [folder for folder in candidates if folder.is_dir()]


def check_no_stray_cohort(source: Path, cohorts: list[Path]) -> None:
    """Read as someone's own files, a cohort would be split afresh and not cleaned.

    People whom the shipped models trained on would then be scored as if they were unseen.
    """
    for file in sorted(source.rglob("*.csv")) if source.is_dir() else [source]:
        if any(folder in file.parents for folder in cohorts):
            continue
        for name, pattern in _TELLTALE_FILES.items():
            if re.search(pattern, file.as_posix()) and (name != "brist1d" or _is_extract(file)):
                raise CohortError(
                    f"{file} looks like a file of the cohort {name}; put that cohort in a folder "
                    f"named {name} and give that folder or its parent, so that its people are "
                    "cleaned and keep their split"
                )


def _is_extract(file: Path) -> bool:
    """Anyone might name a file P01.csv, but hardly with this heading."""
    with file.open("rb") as stream:
        return b"timestamp,glucose_value_mg_dl" in stream.readline(100)


def read_cohort(folder: Path) -> Iterator[Person]:
    for row in listed_people():
        if row["cohort"] != folder.name:
            continue
        cohort, name = _COHORTS[folder.name], row["person"]
        try:
            readings, events = cohort.read(folder, name)
            scans = cohort.read_scans(folder, name) if cohort is nl_adolescents else Readings.of()
        except (KeyError, ValueError, TypeError, AttributeError, IndexError) as error:
            raise CohortError(
                f"{folder}: the files of {name} are not as published: {error!r}"
            ) from error
        profile = Profile(Sex(row["sex"]), float(row["age"]))
        split, wall_clock = Split(row["split"]), np.zeros(len(readings))
        yield Person(folder.name, name, split, profile, readings, events, wall_clock, scans=scans)
