import keras

from glucast.core.forecast import HORIZONS_MINUTES, RISK_HORIZONS_MINUTES
from glucast.core.windows import MAX_STEPS
from glucast_training.fitting import heads, losses
from glucast_training.fitting.recipe import Recipe, Signature, Tensor, Tensors, feature, option
from glucast_training.fitting.schedules import cosine_adamw


class Linear(Recipe):
    """One linear layer on the last hours of glucose."""

    degrades_records = True
    sets_alarm_levels = True

    steps: int = option(24, search=(6, 12, 24, 48), ge=1, lt=MAX_STEPS)
    epochs: int = option(6, ge=1)
    windows_per_epoch: int = option(300_000, ge=1)
    batch_size: int = option(512, ge=1)
    learning_rate: float = option(5e-3, search=(2e-3, 5e-3, 1e-2), gt=0)

    def signature(self) -> Signature:
        inputs = (
            feature("recent_hours"),
            feature("glucose_changes", steps=self.steps),
            feature("glucose_now"),
        )
        return Signature(
            inputs, HORIZONS_MINUTES, RISK_HORIZONS_MINUTES, heads.RISK_THRESHOLDS_MGDL
        )

    def network(self, inputs: Tensors) -> Tensors:
        changes = keras.layers.Flatten()(inputs["glucose_changes"])
        terms = keras.layers.Concatenate()([changes, inputs["recent_hours"]])
        forecast = heads.gaussian_head(terms, inputs["glucose_now"])
        return forecast | {"low_risk": heads.low_risk_head(terms)}

    def loss(self, targets: Tensors, outputs: Tensors) -> Tensor:
        return losses.forecast_and_risk_loss(targets, outputs)

    def optimizer(self, total_steps: int) -> keras.Optimizer:
        return cosine_adamw(self.learning_rate, total_steps, weight_decay=0)
