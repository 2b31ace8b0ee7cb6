"""The values that the alarm rules work on.

They are stored as arrays, by position: add a field only at the end, with a default.
"""

from enum import StrEnum
from typing import NamedTuple

from glucast.core.records import Reading


class Kind(StrEnum):
    PREDICTED_LOW = "predicted_low"
    LOW = "low"
    URGENT_LOW = "urgent_low"
    NO_DATA = "no_data"


class Sensitivity(StrEnum):
    QUIET = "quiet"
    BALANCED = "balanced"
    EARLY = "early"


class NotificationType(StrEnum):
    RAISED = "alarm.raised"
    REPEATED = "alarm.repeated"
    CLEARED = "alarm.cleared"


class AlarmSettings(NamedTuple):
    low_threshold_mgdl: float = 70
    sensitivity: Sensitivity = Sensitivity.BALANCED
    repeat_minutes: float = 30
    no_data_minutes: float = 30


class Risk(NamedTuple):
    probability: float  # of going below the threshold soon
    level: float  # at which the patient's sensitivity raises an alarm


class Alarm(NamedTuple):
    number: int
    kind: Kind
    since_ms: int
    sent_ms: int | None = None  # None while a snooze has kept it quiet from the start
    acknowledged_ms: int | None = None
    announced: tuple[Kind, ...] = ()  # kinds sent for it and for those it escalated from

    @property
    def id(self) -> str:
        return f"a{self.number}"


class Snooze(NamedTuple):
    kind: Kind
    until_ms: int


class AlarmState(NamedTuple):
    newest: Reading | None = None
    heard_ms: int | None = None  # silence counts from here: the newest reading that came in time
    glucose: Alarm | None = None
    silence: Alarm | None = None  # stands beside a low, since silence never clears one
    above_low_since_ms: int | None = None
    above_urgent_since_ms: int | None = None
    snoozes: tuple[Snooze, ...] = ()
    alarms_raised: int = 0

    @property
    def standing(self) -> list[Alarm]:
        return [alarm for alarm in (self.glucose, self.silence) if alarm]

    @property
    def foremost(self) -> Alarm | None:
        """A measured low outranks silence; silence outranks a prediction that has gone old."""
        if self.glucose and self.glucose.kind is not Kind.PREDICTED_LOW:
            return self.glucose
        return self.silence or self.glucose


class Notification(NamedTuple):
    type: NotificationType
    alarm: Alarm
