"""Units of glucose and of time."""

from enum import StrEnum

MGDL_PER_MMOL = 18.016

# The two levels of hypoglycaemia in the consensus of Battelino 2019.
LOW_MGDL = 70
URGENT_MGDL = 54

# What sensors report in place of a number outside their range.
SENSOR_LOW_MGDL = 39.0
SENSOR_HIGH_MGDL = 401.0

SECOND_MS = 1_000
MINUTE_MS = 60 * SECOND_MS
HOUR_MS = 60 * MINUTE_MS
DAY_MS = 24 * HOUR_MS

STEP_MINUTES = 5
STEP_MS = STEP_MINUTES * MINUTE_MS

# As seconds this is the year 5138; as milliseconds, 1973.
_SMALLEST_EPOCH_MS = 1e11


class Unit(StrEnum):
    MGDL = "mg/dL"
    MMOL = "mmol/L"

    @classmethod
    def _missing_(cls, value: object) -> "Unit | None":
        spelling = str(value).strip().lower()
        return next((unit for unit in cls if unit.lower() == spelling), None)

    @property
    def in_mgdl(self) -> float:
        """How many mg/dL one of this unit is."""
        return MGDL_PER_MMOL if self is Unit.MMOL else 1.0


def epoch_to_ms(epoch: float) -> int:
    """Reads a finite epoch number as seconds or milliseconds, by its size."""
    return round(epoch * SECOND_MS) if abs(epoch) < _SMALLEST_EPOCH_MS else int(epoch)
