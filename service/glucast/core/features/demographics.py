"""What the patient's settings say about them."""

import numpy as np

from glucast.core.profile import Profile, Sex
from glucast.core.records import Floats
from glucast.core.windows import Windows

_SEXES = (Sex.FEMALE, Sex.MALE, Sex.NON_BINARY)
_AGE_RANGE_YEARS = 20
_AGE_RANGES = 4
# Lispro and aspart, by their names and brands. OhioT1DM writes "Novalog".
_INSULINS = (
    ("lispro", "humalog", "admelog", "lyumjev"),
    ("aspart", "novolog", "novalog", "novorapid", "fiasp"),
)


def demographics(windows: Windows) -> Floats:
    """[window, 9]: flags for sex, age range and insulin type; none is set for what is unknown."""
    flags = {profile: _flags(profile) for profile in set(windows.profiles)}
    return np.array([flags[profile] for profile in windows.profiles], np.float32)


def _flags(profile: Profile) -> list[bool]:
    age, insulin = profile.age, (profile.insulin_type or "").lower()
    age_range = None if age is None else min(age // _AGE_RANGE_YEARS, _AGE_RANGES - 1)
    return [
        *(profile.sex == sex for sex in _SEXES),
        *(age_range == each for each in range(_AGE_RANGES)),
        *(any(name in insulin for name in names) for names in _INSULINS),
    ]
