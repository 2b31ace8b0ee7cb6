"""The records of the OpenAPI description. Routes parse and build them without these classes."""

from datetime import datetime

from pydantic import BaseModel, ConfigDict, Field


class NightscoutRecord(BaseModel):
    model_config = ConfigDict(extra="allow")


class NightscoutEntry(NightscoutRecord):
    type: str = Field(default="sgv", description="Only `sgv` is kept; `mbg` and `cal` are dropped.")
    date: float | None = Field(default=None, description="Epoch milliseconds.", examples=[None])
    dateString: datetime | None = Field(default=None, description="Used when there is no `date`.")
    sgv: float = Field(description="mg/dL; 39 is LOW and 401 is HIGH.", examples=[112])
    device: str | None = Field(default=None, examples=["xDrip-DexcomG5"])
    direction: str | None = Field(default=None, examples=["Flat"])


class NightscoutTreatment(NightscoutRecord):
    eventType: str | None = Field(default=None, examples=["Meal Bolus"])
    created_at: datetime | None = Field(default=None, description="Now, when left out.")
    insulin: float | None = Field(default=None, description="Units.", examples=[4.5])
    carbs: float | None = Field(default=None, description="Grams.", examples=[45])
    absolute: float | None = Field(default=None, description="A `Temp Basal`'s units an hour.")
    enteredBy: str | None = None


class NightscoutActivity(NightscoutRecord):
    timeStamp: float = Field(description="Epoch milliseconds.")
    bpm: float | None = Field(default=None, examples=[74])
    steps: float | None = None


class _Identified(NightscoutRecord):
    id: str = Field(alias="_id", description="24 hex digits.")


class NightscoutReceipt(_Identified):
    rejected: str | None = Field(default=None, description="Why this record was not stored.")


class HeldNightscoutEntry(NightscoutEntry, _Identified):
    date: float = Field(description="Epoch milliseconds.", examples=[1773578400000])
    delta: float = Field(description="The change in 5 minutes; 0 where that is not known.")


class HeldNightscoutTreatment(NightscoutTreatment, _Identified):
    pass


class NightscoutDeletion(BaseModel):
    acknowledged: bool = True
    deletedCount: int
