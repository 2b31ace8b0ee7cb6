"""What a recipe declares. The rest of this package turns that into a bundle."""

from abc import abstractmethod
from typing import Any

import keras
import numpy as np

from glucast.core.profile import Profile
from glucast.core.records import Events, Readings
from glucast.core.units import DAY_MS
from glucast.core.windows import windows_of_record
from glucast.inference.bundle import compute_inputs
from glucast_training.fitting.plan import Plan, Signature, Tensor, Tensors, feature, option
from glucast_training.fitting.trainer import Trainer

__all__ = ["Recipe", "Signature", "Tensor", "Tensors", "feature", "option"]


class Recipe(Plan):
    """A subclass's fields are its options, and its docstring's first line describes its bundle."""

    @abstractmethod
    def network(self, inputs: Tensors) -> Tensors:
        """Keras layers from the inputs to outputs named as in `Manifest`.

        Without `std`, the bundle gets one from validation residuals. Outputs of other names
        reach `loss` and are not exported.
        """

    @abstractmethod
    def loss(self, targets: Tensors, outputs: Tensors) -> Tensor:
        """One number for a batch. A target is NaN where it is unknown; see `losses`."""

    def train(self, model: keras.Model, trainer: Trainer) -> None:
        """Sets the model's weights. Override it to fit in stages, or by other means."""
        trainer.descend(model, self.loss)

    def fine_tune(self, model: keras.Model, trainer: Trainer) -> None:
        """Takes the place of `train` for a model that has been trained already."""
        trainer.descend(model, self.loss)

    def build(self) -> keras.Model:
        """The untrained network. One made-up reading shows the shape of each input."""
        [window] = windows_of_record(
            Readings.of([(20_000 * DAY_MS, 100)]), Events.of(), np.zeros(1), Profile()
        )
        examples = compute_inputs(list(self.signature().inputs), window)
        inputs = {name: keras.Input(array.shape[1:], name=name) for name, array in examples.items()}
        return keras.Model(inputs, dict(self.network(inputs)))

    @classmethod
    def search_space(cls) -> dict[str, list[Any]]:
        declared = cls.model_json_schema()["properties"]
        return {name: field["search"] for name, field in declared.items() if field.get("search")}
