from keras import layers

from glucast_training.fitting.recipe import Tensor, option
from glucast_training.recipes._garcia import Garcia


class GarciaLinear(Garcia):
    """García Jiménez 2023: a linear model for each horizon, on two hours of 15-minute samples."""

    epochs: int = option(4, ge=1)
    windows_per_epoch: int = option(400_000, ge=1)
    learning_rate: float = option(3e-2, search=(1e-2, 3e-2), gt=0)

    def forecast(self, history: Tensor) -> Tensor:
        return layers.Dense(1)(layers.Flatten()(history))
