from keras import ops

from glucast_training.fitting.recipe import Tensor
from glucast_training.recipes._nemat import Nemat


class Nemat1(Nemat):
    """Nemat et al. 2020, method 1: three stacked models on glucose with its mean activity."""

    view_names = ("both",)

    def views(self, glucose: Tensor, activity: Tensor) -> list[Tensor]:
        return [ops.concatenate([glucose, ops.mean(activity, axis=1, keepdims=True)], axis=1)]
