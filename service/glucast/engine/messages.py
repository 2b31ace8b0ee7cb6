"""The one line of an alarm that a person reads.

It gives the reading's time, never "now": a retried webhook can arrive half an hour late.
"""

from datetime import UTC

from glucast.core.alarms.state import AlarmState, Kind, Notification, NotificationType
from glucast.core.records import Reading
from glucast.core.units import MINUTE_MS, SENSOR_LOW_MGDL, Unit
from glucast.engine.patient_settings import PatientSettings
from glucast.engine.times import to_datetime

_RAISED = {
    Kind.PREDICTED_LOW: "Low predicted",
    Kind.LOW: "Low glucose",
    Kind.URGENT_LOW: "Urgent low glucose",
}
_CLEARED = {
    Kind.PREDICTED_LOW: "A low is no longer predicted",
    Kind.LOW: "The low has ended",
    Kind.URGENT_LOW: "The low has ended",
    Kind.NO_DATA: "Readings are back",
}
_WORTH_SAYING_MINUTES = 5


def alarm_message(
    notification: Notification, state: AlarmState, settings: PatientSettings, now_ms: int
) -> str:
    kind = notification.alarm.kind
    if state.newest is None:
        return "No usable readings are held. Check the uploader's clock and unit."
    reading = _reading(state.newest, settings)
    age_minutes = (now_ms - state.newest.time_ms) // MINUTE_MS
    if age_minutes >= _WORTH_SAYING_MINUTES:
        reading += f", {age_minutes} minutes before this message"
    if notification.type is NotificationType.CLEARED:
        return f"{_CLEARED[kind]}: {reading}."
    if kind is not Kind.NO_DATA:
        return f"{_RAISED[kind]}: {reading}."
    during = ""
    if state.glucose:
        during = " during a low"
        if state.glucose.kind is Kind.PREDICTED_LOW:
            during = " while a low was predicted"
    if state.heard_ms != state.newest.time_ms:
        return f"Readings are arriving too late to raise alarms{during}. The last was {reading}."
    return f"No readings for {age_minutes} minutes{during}. The last was {reading}."


def _reading(reading: Reading, settings: PatientSettings) -> str:
    unit = settings.display_unit
    value = f"{reading.mgdl / unit.in_mgdl:.{0 if unit is Unit.MGDL else 1}f} {unit}"
    if reading.mgdl <= SENSOR_LOW_MGDL:
        value += " or below"
    return f"{value} at {to_datetime(reading.time_ms, settings.zone or UTC):%H:%M %Z}"
