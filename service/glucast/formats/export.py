"""What a caller gives to a reader, and what comes back."""

from dataclasses import dataclass
from datetime import tzinfo
from enum import StrEnum
from typing import Literal

from glucast.core.errors import GlucastError
from glucast.core.records import Events, Readings
from glucast.core.units import Unit


class FormatError(GlucastError):
    """The file cannot be read, or not without guessing."""


class FileTooLargeError(FormatError):
    """The file, or what it unpacks to, is past a limit."""


class DateOrder(StrEnum):
    DMY = "dmy"
    MDY = "mdy"
    YMD = "ymd"  # only two-digit years can need it


@dataclass(frozen=True, slots=True)
class ReadOptions:
    """Settles what a file leaves open. `max_bytes` bounds the size after decompression."""

    zone: tzinfo | None = None
    date_order: DateOrder | None = None
    unit: Unit | None = None
    max_bytes: int | None = None
    option_style: Literal["flag", "query"] = "flag"

    def spell(self, name: str, *values: str) -> str:
        """An option as the user would type it, once for each value on offer."""
        start = f"--{name.replace('_', '-')} " if self.option_style == "flag" else f"?{name}="
        return " or ".join(start + value for value in values)


@dataclass(frozen=True, slots=True)
class Record:
    """One person's data, merged and in time order."""

    readings: Readings
    events: Events


@dataclass(frozen=True, slots=True)
class Export:
    layout: str
    people: dict[str, Record]  # by patient id; "" when the file has none
    skipped: dict[str, int]  # rows by reason; a reason never quotes the file
    used_zone: bool
    notes: tuple[str, ...] = ()  # what was inferred rather than stated, such as the unit
