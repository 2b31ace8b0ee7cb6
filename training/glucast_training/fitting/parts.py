"""For networks that are fitted part by part."""

from typing import Any

import keras
import numpy as np

from glucast.core.records import Floats
from glucast_training.fitting.recipe import Tensor


def part(model: keras.Model, layer_name: str, output_name: str = "mean") -> keras.Model:
    """The network up to one of its layers. It shares its weights with the whole."""
    return keras.Model(model.input, {output_name: model.get_layer(layer_name).output})


class FittedScale(keras.layers.Layer):  # type: ignore[misc]
    """(x - origin) / unit on the last axis, with both set from data rather than by descent."""

    def build(self, shape: tuple[Any, ...]) -> None:
        self.origin = self.add_weight(shape[-1:], "zeros", trainable=False)
        self.factor = self.add_weight(shape[-1:], "ones", trainable=False)

    def call(self, values: Tensor) -> Tensor:
        return (values - self.origin) * self.factor

    def set(self, origin: Floats, unit: Floats) -> None:
        """A channel whose unit is 0 never varied in training, and is ignored from then on."""
        self.set_weights([origin, np.divide(1, unit, np.zeros_like(unit), where=unit != 0)])
