"""Recipes with a network of its own for each horizon."""

from abc import abstractmethod
from functools import partial

import keras
from keras import ops

from glucast_training.fitting.parts import part
from glucast_training.fitting.recipe import Tensor, Tensors, option
from glucast_training.fitting.trainer import Trainer
from glucast_training.recipes._published import Horizons, Published, in_mgdl, squared_error


class PerHorizon(Published):
    horizons_minutes: Horizons = option((30, 60))

    @abstractmethod
    def preprocess(self, inputs: Tensors) -> Tensor: ...

    @abstractmethod
    def forecast(self, history: Tensor) -> Tensor:
        """New layers from the preprocessed history to one value, as `standardised` scales it."""

    def network(self, inputs: Tensors) -> Tensors:
        history = self.preprocess(inputs)
        means = [in_mgdl(self.forecast(history), f"at_{each}") for each in self.horizons_minutes]
        return {"mean": ops.concatenate(means, axis=1) if len(means) > 1 else means[0]}

    def loss(self, targets: Tensors, outputs: Tensors) -> Tensor:
        return squared_error(targets["mean"], outputs["mean"])

    def train(self, model: keras.Model, trainer: Trainer) -> None:
        """Each horizon starts from the weights of the one before."""
        weights = None
        for column, minutes in enumerate(self.horizons_minutes):
            trainer.report(f"the network for {minutes} minutes")
            network = part(model, f"at_{minutes}")
            network.set_weights(weights or network.get_weights())
            trainer.descend(network, partial(self._loss_at, column))
            weights = network.get_weights()

    def _loss_at(self, column: int, targets: Tensors, outputs: Tensors) -> Tensor:
        return self.loss({name: each[:, column, None] for name, each in targets.items()}, outputs)
