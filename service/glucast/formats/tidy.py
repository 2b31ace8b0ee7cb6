"""Writes the tidy CSV: `time,type,value`, and `patient` when the records have ids."""

import re
import unicodedata
from collections.abc import Iterator, Mapping

import numpy as np

from glucast.core.records import EventType
from glucast.formats.export import Record

_LABELS = [*(kind.label for kind in EventType), "glucose"]
_BATCH_ROWS = 50_000
# A spreadsheet runs a cell that starts like this, unless an apostrophe comes first.
_FORMULA_STARTS = ("=", "+", "-", "@", "'")


def tidy_csv(people: Mapping[str, Record]) -> Iterator[str]:
    """The text in pieces, with all people's rows in one time order."""
    has_ids = any(people)
    yield "time,type,value,patient\n" if has_ids else "time,type,value\n"
    endings = [f",{_patient_cell(person)}\n" if has_ids else "\n" for person in people]
    times, kinds, values = [], [], []
    for record in people.values():
        readings, events = record.readings, record.events
        times += [readings.time_ms, events.time_ms]
        kinds += [np.full(len(readings), len(EventType), np.int8), events.type.astype(np.int8)]
        values += [readings.mgdl.astype(np.float32), events.value]
    person_ends = np.cumsum([len(r.readings) + len(r.events) for r in people.values()])
    time_ms, kind, value = np.concatenate(times), np.concatenate(kinds), np.concatenate(values)
    order = np.argsort(time_ms, kind="stable")
    for start in range(0, len(order), _BATCH_ROWS):
        rows = order[start : start + _BATCH_ROWS]
        columns = (
            np.datetime_as_string(time_ms[rows].astype("datetime64[ms]")).tolist(),
            kind[rows].tolist(),
            value[rows].tolist(),
            np.searchsorted(person_ends, rows, side="right").tolist(),
        )
        yield "".join(
            f"{time.removesuffix('.000')}Z,{_LABELS[label]},{number:.6g}{endings[person]}"
            for time, label, number, person in zip(*columns, strict=True)
        )


def patient_from_cell(text: str) -> str:
    """Undoes the guard against formulas, and macOS's way of writing accents."""
    text = unicodedata.normalize("NFC", text)
    return text[1:] if text.startswith("'") and text[1:].startswith(_FORMULA_STARTS) else text


def _patient_cell(person: str) -> str:
    text = f"'{person}" if person.startswith(_FORMULA_STARTS) else person
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",;|\t\r\n]', text) else text
