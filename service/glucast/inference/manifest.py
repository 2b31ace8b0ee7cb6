"""manifest.json: what a bundle's model takes and gives, and where it came from."""

from typing import Any, Self

from pydantic import BaseModel, Field, model_validator

from glucast.core.alarms.state import Sensitivity
from glucast.core.features import FEATURES
from glucast.core.forecast import HORIZONS_MINUTES, RISK_HORIZONS_MINUTES
from glucast.core.windows import MAX_STEPS

BUNDLE_FORMAT = 1
MODEL_NAME_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$"


class Input(BaseModel, frozen=True):
    name: str  # of the ONNX input
    feature: str  # a key of FEATURES
    options: dict[str, int] = {}


class Manifest(BaseModel, frozen=True):
    """The ONNX outputs are found by name, and each is optional.

    `mean`, `std`: [window, horizons_minutes], in mg/dL.
    `low_risk`: [window, risk_horizons_minutes, risk_thresholds_mgdl].
    `alarm_risk`: [window, 1, risk_thresholds_mgdl]; else alarms go by the first risk horizon.
    """

    format_version: int
    name: str = Field(pattern=MODEL_NAME_PATTERN)
    description: str = ""
    sha256: str
    inputs: list[Input] = Field(min_length=1)
    # The model gives way to the default unless this many of the latest grid points are known.
    required_steps: int = Field(default=1, ge=1, le=MAX_STEPS)
    horizons_minutes: list[int] = []
    risk_horizons_minutes: list[int] = []
    risk_thresholds_mgdl: list[float] = []
    # Without these, alarms stay with the default model.
    alarm_levels: dict[Sensitivity, float] = {}
    recipe: dict[str, Any] = {}
    data: dict[str, Any] = {}
    seed: int | None = None
    command: str = ""
    validation: dict[str, Any] = {}

    @model_validator(mode="after")
    def _is_servable(self) -> Self:
        for each in self.inputs:
            if each.feature not in FEATURES:
                raise ValueError(f"unknown feature {each.feature!r}; a newer glucast may have it")
        for name, given, allowed in (
            ("horizons_minutes", self.horizons_minutes, HORIZONS_MINUTES),
            ("risk_horizons_minutes", self.risk_horizons_minutes, RISK_HORIZONS_MINUTES),
        ):
            if given != [minutes for minutes in allowed if minutes in given]:
                raise ValueError(f"{name} must rise, and come from {list(allowed)}")
        if not self.horizons_minutes and not self.risk_horizons_minutes:
            raise ValueError("the model gives neither forecasts nor risks")
        thresholds = self.risk_thresholds_mgdl
        if self.risk_horizons_minutes and (not thresholds or thresholds != sorted(set(thresholds))):
            raise ValueError("risk_thresholds_mgdl must hold rising values")
        if self.alarm_levels and set(self.alarm_levels) != set(Sensitivity):
            raise ValueError(f"alarm_levels needs each of {', '.join(Sensitivity)}")
        return self

    @property
    def version(self) -> str:
        return self.sha256[:7]
