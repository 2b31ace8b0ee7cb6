import keras

from glucast.core.forecast import HORIZONS_MINUTES, RISK_HORIZONS_MINUTES
from glucast_training.fitting import heads, losses
from glucast_training.fitting.recipe import Recipe, Signature, Tensor, Tensors, feature, option
from glucast_training.fitting.schedules import cosine_adamw

_STEPS = 36


class Lstm(Recipe):
    """The default: an LSTM on recent glucose, beside the time of day."""

    degrades_records = True
    sets_alarm_levels = True

    units: int = option(32, search=(16, 32, 64), ge=1)
    width: int = option(256, search=(128, 256, 384), ge=2)
    weight_decay: float = option(0.3, search=(0.1, 0.3, 1.0), ge=0)
    epochs: int = option(5, ge=1)
    windows_per_epoch: int = option(300_000, ge=1)
    learning_rate: float = option(3e-3, search=(1e-3, 3e-3), gt=0)

    def signature(self) -> Signature:
        inputs = (
            feature("recent_hours"),
            feature("glucose_changes", steps=_STEPS),
            feature("glucose_now"),
            feature("time_of_day"),
        )
        return Signature(
            inputs, HORIZONS_MINUTES, RISK_HORIZONS_MINUTES, heads.RISK_THRESHOLDS_MGDL
        )

    def network(self, inputs: Tensors) -> Tensors:
        layers, changes = keras.layers, inputs["glucose_changes"]
        quarter_hours = layers.Reshape((_STEPS // 3, -1))(changes)
        state = layers.LSTM(self.units, unroll=True, name="lstm")(quarter_hours)
        last_hour = layers.Flatten()(changes[:, -12:])
        hidden = layers.Concatenate()(
            [state, last_hour, inputs["recent_hours"], inputs["time_of_day"]]
        )
        hidden = layers.Dense(self.width, "swish", name="hidden_1")(hidden)
        hidden = layers.Dense(self.width // 2, "swish", name="hidden_2")(hidden)
        forecast = heads.gaussian_head(hidden, inputs["glucose_now"])
        return forecast | {"low_risk": heads.low_risk_head(hidden)}

    def loss(self, targets: Tensors, outputs: Tensors) -> Tensor:
        return losses.forecast_and_risk_loss(targets, outputs)

    def optimizer(self, total_steps: int) -> keras.Optimizer:
        return cosine_adamw(self.learning_rate, total_steps, self.weight_decay)
