"""A change to one patient that is ready to commit: new state, history and outgoing messages."""

import secrets
from collections.abc import Sequence
from typing import Any

import orjson

from glucast.core.alarms import clock, rules
from glucast.core.alarms.state import Alarm, AlarmState, Kind, Notification, NotificationType
from glucast.engine.forecast_json import alarm_object, forecast_object
from glucast.engine.messages import alarm_message
from glucast.engine.patient_settings import PatientSettings, settings_from
from glucast.engine.times import rfc3339
from glucast.store.encoding import Message, PastAlarm, Track, Webhook, unpack_webhooks
from glucast.store.keys import OPERATOR
from glucast.store.patients import StoredPatient

TEST_EVENT = "webhook.test"
_TRACKS = {Kind.NO_DATA: Track.SILENCE, Kind.HIGH: Track.HIGH}


class Draft:
    __slots__ = ("commit", "forecast", "in_force", "now_ms", "patient", "sent", "settings", "state")

    def __init__(self, patient: StoredPatient, now_ms: int) -> None:
        self.patient = patient
        self.now_ms = now_ms
        self.commit = patient.begin()
        self.settings = settings_from(patient.settings)
        self.in_force = self.settings.in_force_at(now_ms)
        self.state = clock.brought_to(patient.alarm_state(), now_ms)
        self.forecast = patient.forecast
        self.sent: list[Notification] = []

    def forecast_object(self) -> bytes:
        return forecast_object(self.forecast, self.state, self.now_ms)

    def set_settings(self, settings: PatientSettings) -> None:
        self.settings, self.in_force = settings, settings.in_force_at(self.now_ms)
        self.commit.set_settings(settings.stored())

    def set_alarms(self, state: AlarmState, sent: Sequence[Notification] = ()) -> None:
        before, self.state = self.state, state
        self.sent += sent
        timer_ms = rules.next_timer_ms(state, self.in_force.alarm_settings)
        self.commit.set_alarm_state(state, timer_ms)
        if before.tracks == state.tracks:
            return
        self.commit.set_alarming(bool(state.standing))
        cleared = {e.alarm.number: e.alarm for e in sent if e.type is NotificationType.CLEARED}
        for old, new in zip(before.tracks, state.tracks, strict=True):
            if old and (new is None or new.number != old.number):
                outcome = "escalated" if new and old.number not in cleared else "cleared"
                self.commit.put_past_alarm(
                    _past(cleared.get(old.number, old), self.now_ms, outcome)
                )
            if new and new != old:
                self.commit.put_past_alarm(_past(new, None, "standing"))

    def address_notifications(self, operator_hooks: Sequence[Webhook]) -> None:
        """Puts a message in the outbox for each notification and each hook that wants it."""
        hooks = [(self.patient.id, hook) for hook in unpack_webhooks(self.patient.webhooks)]
        hooks += [(OPERATOR, hook) for hook in operator_hooks]
        sequence = int(self.patient.sequence or 0)
        for notification in self.sent:
            sequence += 1
            alarm = notification.alarm
            kinds = self._audience(notification)
            message = alarm_message(notification, self.state, self.settings, self.now_ms)
            if alarm.kind is Kind.NO_DATA and notification.type is not NotificationType.CLEARED:
                message = f"{message} {self.patient.source_trouble.decode()}".rstrip()
            body = self._payload(notification.type, sequence, alarm_object(alarm), message)
            track = _TRACKS.get(alarm.kind, Track.GLUCOSE)
            for owner, hook in hooks:
                if not hook.disabled and kinds.intersection(hook.kinds):
                    self._enqueue(owner, hook, track, notification.type, body)
        self.commit.set_sequence(sequence)

    def send_test(self, hook: Webhook) -> str:
        sequence = int(self.patient.sequence or 0) + 1
        self.commit.set_sequence(sequence)
        body = self._payload(TEST_EVENT, sequence, None, "A test from glucast. This is no alarm.")
        return self._enqueue(self.patient.id, hook, Track.TEST, TEST_EVENT, body)

    def _audience(self, notification: Notification) -> set[Kind]:
        """A hook is told if it asked for any of these kinds."""
        alarm, glucose = notification.alarm, self.state.glucose
        if notification.type is NotificationType.CLEARED:
            return set(alarm.announced)
        # Silence during a measured low is news about that low.
        during_low = glucose and self.state.low and alarm.kind is Kind.NO_DATA
        return {alarm.kind, glucose.kind} if glucose and during_low else {alarm.kind}

    def _payload(
        self, event_type: str, sequence: int, alarm: dict[str, Any] | None, message: str
    ) -> bytes:
        about_patient = self.patient.id != OPERATOR
        data = {
            "patient": self.patient.id if about_patient else None,
            "sequence": sequence,
            "alarm": alarm,
            "forecast": orjson.Fragment(self.forecast_object()) if about_patient else None,
            "message": message,
        }
        return orjson.dumps({"type": event_type, "timestamp": rfc3339(self.now_ms), "data": data})

    def _enqueue(
        self, owner: str, hook: Webhook, track: Track, event_type: str, body: bytes
    ) -> str:
        message_id = f"msg_{secrets.token_hex(12)}"
        self.commit.enqueue(
            Message(message_id, owner, hook.id, track, event_type, body, self.now_ms)
        )
        return message_id


def _past(alarm: Alarm, ended_ms: int | None, outcome: str) -> PastAlarm:
    # An urgent low that has stepped down stays urgent in the history.
    kind = Kind.URGENT_LOW if Kind.URGENT_LOW in alarm.announced else alarm.kind
    return PastAlarm(
        alarm.number, kind, alarm.since_ms, alarm.answered_ms, ended_ms, outcome, alarm.reason
    )
