from typing import ClassVar

import keras
import numpy as np
from keras import ops

from glucast.core.forecast import HORIZONS_MINUTES, RISK_HORIZONS_MINUTES
from glucast.core.records import Floats, Ints
from glucast_training.fitting import heads, losses
from glucast_training.fitting.heads import RISK_THRESHOLDS_MGDL
from glucast_training.fitting.recipe import Recipe, Signature, Tensor, Tensors, feature, option
from glucast_training.fitting.schedules import cosine_adamw
from glucast_training.fitting.targets import onset_targets
from glucast_training.person import Person

_STEPS = 36
_OUTLOOK_WEIGHT = 0.3
# Added to the alarm score, in log odds. A slow sensor must warn now, or be 15 minutes later.
# Found by training on warned lows and false alarms themselves, and confirmed on validation people.
_SLOW_SENSOR_LOG_ODDS = 0.7


class Lstm(Recipe):
    """The default: recent glucose, time of day, the person's last 14 days, insulin and carbs."""

    degrades_records = True
    varies_people = True
    sets_alarm_levels = True
    # `recent_hours` goes first: it takes the longest grid, which the others then share.
    context: ClassVar[tuple[str, ...]] = (
        "recent_hours", "time_of_day", "own_history", "boluses_and_meals", "usual_lows",
        "between_points",
    )  # fmt: skip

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
        axes = HORIZONS_MINUTES, RISK_HORIZONS_MINUTES, RISK_THRESHOLDS_MGDL
        return Signature((*map(feature, self.context), *trace), *axes, has_outlook=True)

    def trunk(self, inputs: Tensors) -> Tensor:
        layers, changes = keras.layers, inputs["glucose_changes"]
        quarter_hours = layers.Reshape((_STEPS // 3, -1))(changes)
        state = layers.LSTM(self.units, unroll=True, name="lstm")(quarter_hours)
        last_hour = layers.Flatten()(changes[:, -12:])
        hidden = layers.Concatenate()([state, last_hour, *(inputs[name] for name in self.context)])
        hidden = layers.Dense(self.width, "swish", name="hidden_1")(hidden)
        for number in range(2, self.depth + 1):
            hidden = hidden + layers.Dense(self.width, "swish", name=f"hidden_{number}")(hidden)
        return hidden

    def network(self, inputs: Tensors) -> Tensors:
        hidden = self.trunk(inputs)
        low_risk = heads.low_risk_head(hidden)
        # That a low event starts within 30 minutes, and within 7 hours.
        onset, outlook_risk = ops.split(heads.risk_head(hidden, "onset", 2), 2, axis=1)
        # The onset warns earlier, and the plain risk misses fewer lows.
        alarm_risk = _for_cadence((onset + low_risk[:, :1]) / 2, inputs)
        risks = {"low_risk": low_risk, "onset": onset, "alarm_risk": alarm_risk}
        forecast = heads.outlook_head(hidden, inputs["glucose_now"])
        return forecast | risks | {"outlook_risk": outlook_risk}

    def targets(self, person: Person, rows: Ints) -> dict[str, Floats]:
        targets, at_ms = super().targets(person, rows), person.readings.time_ms[rows]
        within_hour = targets["low_risk"][:, -1]
        onset = onset_targets(person.readings, at_ms, within_hour, RISK_THRESHOLDS_MGDL)
        return targets | {"onset": onset}

    def loss(self, targets: Tensors, outputs: Tensors) -> Tensor:
        smoothed = targets.get("is_smoothed", 0.0)
        hour, outlook = (
            losses.live_gaussian_nll(targets[mean], outputs[mean], outputs[std], smoothed)
            for mean, std in (("mean", "std"), ("outlook_mean", "outlook_std"))
        )
        low, onset, later_low = (
            losses.cross_entropy(targets[name], outputs[name])
            for name in ("low_risk", "onset", "outlook_risk")
        )
        return hour + low + onset + _OUTLOOK_WEIGHT * (outlook + later_low)

    def optimizer(self, total_steps: int) -> keras.Optimizer:
        return cosine_adamw(self.learning_rate, total_steps, self.weight_decay)


def _for_cadence(score: Tensor, inputs: Tensors) -> Tensor:
    # The point 5 minutes ago is known but was not measured.
    is_slow = ops.matmul(inputs["glucose_changes"][:, -1:], np.array([[0], [1], [-1]], np.float32))
    odds = score * ops.exp(is_slow * _SLOW_SENSOR_LOG_ODDS)
    return odds / (odds + 1 - score)
