from glucast_training.fitting.recipe import Tensor
from glucast_training.recipes._nemat import Nemat


class Nemat2(Nemat):
    """Nemat et al. 2020, method 2: six stacked models, three on glucose and three on activity."""

    view_names = ("glucose", "activity")

    def views(self, glucose: Tensor, activity: Tensor) -> list[Tensor]:
        return [glucose, activity]
