"""What can be set for a patient."""

from datetime import tzinfo
from functools import cache, cached_property, lru_cache
from typing import Annotated
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from glucast.core.alarms.state import AlarmSettings, Sensitivity
from glucast.core.profile import Profile, Sex
from glucast.core.units import Unit
from glucast.inference.catalog import DEFAULT_MODEL
from glucast.inference.manifest import MODEL_NAME_PATTERN

_USUAL = AlarmSettings()


@cache
def _zones_by_lower_case() -> dict[str, str]:
    # "localtime" is the server's zone under another name.
    return {name.lower(): name for name in available_timezones() - {"localtime"}}


def _known_zone(name: str) -> str:
    if known := _zones_by_lower_case().get(name.strip().lower()):
        return known
    raise ValueError("not a time zone; use a name such as Europe/Berlin")


ZoneName = Annotated[str, Field(max_length=64), AfterValidator(_known_zone)]


class AlarmPreferences(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    low_threshold: float = Field(
        default=_USUAL.low_threshold_mgdl, ge=60, le=100, description="Always in mg/dL."
    )
    sensitivity: Sensitivity = _USUAL.sensitivity
    repeat_minutes: float = Field(default=_USUAL.repeat_minutes, ge=1, le=240)
    no_data_minutes: float = Field(default=_USUAL.no_data_minutes, ge=1, le=720)


class PatientSettings(BaseModel):
    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        json_schema_extra={
            "examples": [{"timezone": "Europe/Berlin", "alarms": {"sensitivity": "early"}}]
        },
    )

    timezone: ZoneName | None = Field(
        default=None, description="For times without an offset, and the model's time of day."
    )
    display_unit: Unit = Field(
        default=Unit.MGDL, description="For alarm messages and the dashboard."
    )
    model: str | None = Field(
        default=None, pattern=MODEL_NAME_PATTERN, description="The default model when null."
    )
    sex: Sex | None = None
    age: float | None = Field(default=None, ge=0, le=120)
    insulin_type: str | None = Field(default=None, max_length=64)
    alarms: AlarmPreferences = AlarmPreferences()

    @cached_property
    def zone(self) -> tzinfo | None:
        return ZoneInfo(self.timezone) if self.timezone else None

    @cached_property
    def model_name(self) -> str:
        return self.model or DEFAULT_MODEL

    @cached_property
    def profile(self) -> Profile:
        return Profile(self.sex, self.age, self.insulin_type)

    @cached_property
    def alarm_settings(self) -> AlarmSettings:
        chosen = self.alarms
        return AlarmSettings(
            chosen.low_threshold, chosen.sensitivity, chosen.repeat_minutes, chosen.no_data_minutes
        )

    def stored(self) -> bytes:
        return self.model_dump_json().encode()


@lru_cache(maxsize=8_192)
def settings_from(stored: bytes) -> PatientSettings:
    return PatientSettings.model_validate_json(stored or b"{}")
