"""The breakdowns: groups of people, and groups of one person's readings."""

import numpy as np

from glucast.core.records import Flags, Floats
from glucast_training.person import Person

UNKNOWN = "unknown"

# The consensus ranges of Battelino 2023; 180 and 250 belong to the range below.
RANGES = ("below 54", "54 to 69", "70 to 180", "181 to 250", "above 250")
RATES = ("falling fast", "falling", "steady", "rising", "rising fast")
_AGES = {18: "under 18", 40: "18 to 39", 65: "40 to 64", np.inf: "65 and over"}

# The order of groups in a table. Others, such as cohorts, follow alphabetically.
ORDER = ("1 min", "5 min", "15 min", *RANGES, *RATES, *_AGES.values())


def groups_of_person(person: Person) -> dict[str, str]:
    age = person.profile.age
    return {
        "person": person.id,
        "cohort": person.cohort,
        "cadence": f"{person.cadence_minutes} min",
        "sex": str(person.profile.sex or UNKNOWN),
        "age": UNKNOWN if age is None else next(_AGES[end] for end in _AGES if age < end),
    }


def by_range(mgdl: Floats) -> dict[str, Flags]:
    index = np.sum([mgdl >= 54, mgdl >= 70, mgdl > 180, mgdl > 250], axis=0)
    return {label: index == number for number, label in enumerate(RANGES)}


def by_rate(mgdl_per_minute: Floats) -> dict[str, Flags]:
    """Cut at 1 and 2 mg/dL a minute, as sensors' trend arrows are."""
    rate = mgdl_per_minute
    index = np.sum([rate > -2, rate > -1, rate >= 1, rate >= 2], axis=0)
    known = ~np.isnan(rate)
    return {label: known & (index == n) for n, label in enumerate(RATES)} | {UNKNOWN: ~known}
