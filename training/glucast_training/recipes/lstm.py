import keras

from glucast.core.forecast import HORIZONS_MINUTES, RISK_HORIZONS_MINUTES
from glucast.core.records import Floats, Ints
from glucast_training.fitting import heads, losses
from glucast_training.fitting.heads import RISK_THRESHOLDS_MGDL
from glucast_training.fitting.recipe import Recipe, Signature, Tensor, Tensors, feature, option
from glucast_training.fitting.schedules import cosine_adamw
from glucast_training.fitting.targets import onset_targets
from glucast_training.person import Person

_STEPS = 36
_CONTEXT = ("recent_hours", "time_of_day", "own_history", "boluses_and_meals")


class Lstm(Recipe):
    """The default: recent glucose, time of day, the person's last 14 days, insulin and carbs."""

    degrades_records = True
    varies_people = True
    sets_alarm_levels = True

    units: int = option(32, search=(16, 32, 64), ge=1)
    width: int = option(224, search=(160, 224, 320), ge=1)
    depth: int = option(3, search=(2, 3, 4), ge=1)
    weight_decay: float = option(0.3, search=(0.1, 0.3, 1.0), ge=0)
    epochs: int = option(20, ge=1)
    windows_per_epoch: int = option(500_000, ge=1)
    learning_rate: float = option(3e-3, search=(1e-3, 3e-3), gt=0)
    # Validation is noisy until the rate has fallen, late in the run.
    patience: int = option(10, ge=1)

    def signature(self) -> Signature:
        trace = feature("glucose_changes", steps=_STEPS), feature("glucose_now")
        # `recent_hours` goes first: it takes the longest grid, which the others then share.
        inputs = (*map(feature, _CONTEXT), *trace)
        return Signature(inputs, HORIZONS_MINUTES, RISK_HORIZONS_MINUTES, RISK_THRESHOLDS_MGDL)

    def network(self, inputs: Tensors) -> Tensors:
        layers, changes = keras.layers, inputs["glucose_changes"]
        quarter_hours = layers.Reshape((_STEPS // 3, -1))(changes)
        state = layers.LSTM(self.units, unroll=True, name="lstm")(quarter_hours)
        last_hour = layers.Flatten()(changes[:, -12:])
        hidden = layers.Concatenate()([state, last_hour, *(inputs[name] for name in _CONTEXT)])
        hidden = layers.Dense(self.width, "swish", name="hidden_1")(hidden)
        for number in range(2, self.depth + 1):
            hidden = hidden + layers.Dense(self.width, "swish", name=f"hidden_{number}")(hidden)

        low_risk, onset = heads.low_risk_head(hidden), heads.risk_head(hidden, "onset")
        # The onset warns earlier, and the plain risk misses fewer lows.
        alarm_risk = (onset + low_risk[:, :1]) / 2
        risks = {"low_risk": low_risk, "onset": onset, "alarm_risk": alarm_risk}
        return heads.gaussian_head(hidden, inputs["glucose_now"]) | risks

    def targets(self, person: Person, rows: Ints) -> dict[str, Floats]:
        targets, at_ms = super().targets(person, rows), person.readings.time_ms[rows]
        within_hour = targets["low_risk"][:, -1]
        onset = onset_targets(person.readings, at_ms, within_hour, RISK_THRESHOLDS_MGDL)
        return targets | {"onset": onset}

    def loss(self, targets: Tensors, outputs: Tensors) -> Tensor:
        onset = losses.cross_entropy(targets["onset"], outputs["onset"])
        return losses.forecast_and_risk_loss(targets, outputs) + onset

    def optimizer(self, total_steps: int) -> keras.Optimizer:
        return cosine_adamw(self.learning_rate, total_steps, self.weight_decay)
