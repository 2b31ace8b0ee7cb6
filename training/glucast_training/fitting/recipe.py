"""What a recipe declares. The rest of this package turns that into a bundle."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import keras
import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from glucast.core.profile import Profile
from glucast.core.records import Events, Floats, Ints, Readings
from glucast.core.units import DAY_MS
from glucast.core.windows import windows_of_record
from glucast.inference.bundle import compute_inputs
from glucast.inference.manifest import Input
from glucast_training.fitting.targets import forecast_targets, low_targets
from glucast_training.person import Person

if TYPE_CHECKING:
    from glucast_training.fitting.trainer import Trainer

Tensor = Any
Tensors = Mapping[str, Tensor]


def option(default: Any, search: tuple[Any, ...] = (), **limits: Any) -> Any:
    """A field that `--option` can set. `search` holds the values worth trying; limits are
    pydantic's, such as `ge`."""
    return Field(default, json_schema_extra={"search": list(search)}, **limits)


def feature(name: str, **options: int) -> Input:
    """A model input that bears its feature's name."""
    return Input(name=name, feature=name, options=options)


@dataclass(frozen=True)
class Signature:
    """What the model takes and gives; the manifest's fields of the same names."""

    inputs: tuple[Input, ...]
    horizons_minutes: tuple[int, ...] = ()
    risk_horizons_minutes: tuple[int, ...] = ()
    risk_thresholds_mgdl: tuple[float, ...] = ()
    required_steps: int = 1


class Recipe(BaseModel):
    """A subclass's fields are its options, and its docstring's first line describes its bundle."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    # Train also on records made poorer: thinned, with gaps, with less history or fewer channels.
    degrades_records: ClassVar[bool] = False
    # Train also on altered copies of the people; see `varied`.
    varies_people: ClassVar[bool] = False
    # Such a bundle raises alarms itself. Any other leaves them to the default model.
    sets_alarm_levels: ClassVar[bool] = False
    # XLA about halves a step, but makes dropout several times slower.
    compiles_with_xla: ClassVar[bool] = True
    # Scored after every epoch, so a slow network takes fewer.
    validation_windows: ClassVar[int] = 120_000

    epochs: int = option(20, ge=1)
    windows_per_epoch: int = option(200_000, ge=1)
    batch_size: int = option(1_024, ge=1)
    learning_rate: float = option(1e-3, gt=0)
    patience: int = option(5, ge=1)

    @abstractmethod
    def signature(self) -> Signature: ...

    @abstractmethod
    def network(self, inputs: Tensors) -> Tensors:
        """Keras layers from the inputs to outputs named as in `Manifest`.

        Without `std`, the bundle gets one from validation residuals. Outputs of other names
        reach `loss` and are not exported.
        """

    @abstractmethod
    def loss(self, targets: Tensors, outputs: Tensors) -> Tensor:
        """One number for a batch. A target is NaN where it is unknown; see `losses`."""

    def targets(self, person: Person, rows: Ints) -> dict[str, Floats]:
        """What the outputs of the same names should have been, at some of a person's readings."""
        signature, at_ms = self.signature(), person.readings.time_ms[rows]
        targets = {}
        if signature.horizons_minutes:
            targets["mean"] = forecast_targets(person.readings, at_ms, signature.horizons_minutes)
        if horizons := signature.risk_horizons_minutes:
            thresholds_mgdl = signature.risk_thresholds_mgdl
            targets["low_risk"] = low_targets(person.readings, at_ms, horizons, thresholds_mgdl)
        return targets

    def optimizer(self, total_steps: int) -> keras.Optimizer:
        return keras.optimizers.Adam(self.learning_rate)

    def train(self, model: keras.Model, trainer: "Trainer") -> None:
        """Sets the model's weights. Override it to fit in stages, or by other means."""
        trainer.descend(model, self.loss)

    def fine_tune(self, model: keras.Model, trainer: "Trainer") -> None:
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
