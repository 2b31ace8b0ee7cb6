"""What a model may know about a person besides their records."""

from dataclasses import dataclass
from enum import StrEnum


class Sex(StrEnum):
    FEMALE = "female"
    MALE = "male"
    NON_BINARY = "non-binary"


@dataclass(frozen=True, slots=True)
class Profile:
    sex: Sex | None = None
    age: float | None = None
    insulin_type: str | None = None
