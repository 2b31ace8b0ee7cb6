"""The one line of an alarm that a person reads.

It gives the reading's time, never "now": a retried webhook can arrive half an hour late.
"""

from datetime import UTC

from glucast.core.alarms.state import AlarmState, Kind, Notification, NotificationType
from glucast.core.feeds.evidence import Reason
from glucast.core.records import Reading
from glucast.core.units import MINUTE_MS, SENSOR_LOW_MGDL, Unit
from glucast.engine.patient_settings import PatientSettings
from glucast.engine.times import to_datetime

_RAISED = {
    Kind.PREDICTED_LOW: "Low predicted",
    Kind.LOW: "Low glucose",
    Kind.URGENT_LOW: "Urgent low glucose",
    Kind.HIGH: "High glucose",
}
_CLEARED = {
    Kind.PREDICTED_LOW: "A low is no longer predicted",
    Kind.LOW: "The low has ended",
    Kind.URGENT_LOW: "The low has ended",
    Kind.NO_DATA: "Readings are back",
    Kind.HIGH: "The high has ended",
}
_NOT_WATCHING = {
    Reason.LATE: "Readings are arriving too late to watch for lows{during}.",
    Reason.REJECTED: "Readings are being rejected{during}. Check the uploader's clock and unit.",
    Reason.CLOCK: "Readings are stamped in the future{during}. Check the uploader's clock and time "
    "zone, and the server's.",
    Reason.FROZEN: "The sensor has given one value for two hours{during}; it may be stuck.",
}
_WORTH_SAYING_MINUTES = 5


def alarm_message(
    notification: Notification, state: AlarmState, settings: PatientSettings, now_ms: int
) -> str:
    alarm = notification.alarm
    # A low may come from another source than the one that the forecast follows.
    shown = (state.low and alarm.kind is not Kind.HIGH and state.low.reading) or state.newest
    reading = _aged_reading(shown, settings, now_ms) if shown else ""
    last = f" The last reading was {reading}." if reading else ""
    if notification.type is NotificationType.CLEARED:
        if alarm.reason is Reason.WITHDRAWN:
            cause = "turned off" if alarm.kind is Kind.HIGH else "deleted or corrected"
            what = "high alarm" if alarm.kind is Kind.HIGH else "reading behind it"
            return f"The alarm has ended, because the {what} was {cause}.{last}"
        return f"{_CLEARED[alarm.kind]}: {reading}."
    if alarm.kind is not Kind.NO_DATA:
        if any(doubt.newest == shown for doubt in state.senders.doubts):
            reading += ", when it arrived; the sender's clock is wrong"
        return f"{_RAISED[alarm.kind]}: {reading}."
    during = ""
    if state.glucose:
        during = " during a low" if state.low else " while a low was predicted"
    if alarm.reason in _NOT_WATCHING:
        return _NOT_WATCHING[alarm.reason].format(during=during) + last
    heard_ms = max(state.heard_ms or 0, state.trouble.at_ms if state.trouble else 0)
    last = f" The last was {reading}." if reading else ""
    return f"No readings for {(now_ms - heard_ms) // MINUTE_MS} minutes{during}.{last}"


def _aged_reading(reading: Reading, settings: PatientSettings, now_ms: int) -> str:
    age_minutes = (now_ms - reading.time_ms) // MINUTE_MS
    age = f", {age_minutes} minutes before this message"
    return _reading(reading, settings) + (age if age_minutes >= _WORTH_SAYING_MINUTES else "")


def _reading(reading: Reading, settings: PatientSettings) -> str:
    unit = settings.display_unit
    value = f"{reading.mgdl / unit.in_mgdl:.{0 if unit is Unit.MGDL else 1}f} {unit}"
    if reading.mgdl <= SENSOR_LOW_MGDL:
        value += " or below"
    return f"{value} at {to_datetime(reading.time_ms, settings.zone or UTC):%H:%M %Z}"
