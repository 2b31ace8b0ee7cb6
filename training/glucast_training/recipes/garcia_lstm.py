from keras import layers

from glucast_training.fitting.recipe import Tensor, option
from glucast_training.recipes._garcia import Garcia


class GarciaLstm(Garcia):
    """García Jiménez 2023: an LSTM for each horizon, on two hours of 15-minute samples."""

    units: int = option(128, search=(32, 64, 128), ge=1)
    depth: int = option(1, search=(1, 2), ge=1)
    epochs: int = option(4, ge=1)
    windows_per_epoch: int = option(150_000, ge=1)
    learning_rate: float = option(5e-3, search=(1e-3, 5e-3), gt=0)

    def forecast(self, history: Tensor) -> Tensor:
        for above in reversed(range(self.depth)):
            history = layers.LSTM(self.units, return_sequences=above > 0, unroll=True)(history)
        return layers.Dense(1)(history)
