"""The model inputs that a bundle's manifest may ask for by name.

Each is a function from `Windows` and whole-number options to a finite float32 array with one row
a window. Released bundles depend on these: add a new name rather than change what one computes.
"""

from collections.abc import Callable

from glucast.core.features.glucose import glucose_sequence
from glucast.core.records import Floats

FEATURES: dict[str, Callable[..., Floats]] = {
    "glucose_sequence": glucose_sequence,
}
