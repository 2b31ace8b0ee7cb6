"""What the drivers of pure rules share: the clock, the timers and people's actions.

The release's rules have these functions under the same names, so nothing here imports glucast.
"""

from tests.guarantees.checker import Note

LEVEL = 0.2


def made_up_risk(mgdl):
    return (0.9 if mgdl < 84 else 0.001), LEVEL


class RulesDriver:
    def __init__(self, rules, types):
        self.rules, self.types = rules, types
        self.state, self.settings = types.AlarmState(), types.AlarmSettings()
        self.now_ms, self._notes = 0, []

    def current(self):
        return self.state

    def take(self, state, sent=()):
        self.state = state
        self._notes += [
            Note(self.now_ms, type_.removeprefix("alarm."), a.kind, getattr(a, "reason", None))
            for type_, a in sent
        ]

    def notes(self):
        self.pass_time(self.now_ms)
        notes, self._notes = self._notes, []
        return notes

    def pass_time(self, until_ms):
        while (due_ms := self.rules.next_timer_ms(self.state, self.settings)) is not None:
            if due_ms > until_ms:
                break
            self.now_ms = max(self.now_ms, due_ms)
            before = self.current()
            self.take(*self.rules.on_timer(before, self.settings, self.now_ms))
            assert self.state != before, "a timer that changes nothing would fire for ever"
        self.now_ms = until_ms

    def set_clock(self, now_ms):
        self.now_ms = now_ms
        self.take(*self.rules.on_timer(self.current(), self.settings, now_ms))

    def acknowledge(self):
        standing = self.state.standing
        for alarm in standing:
            self.take(self.rules.acknowledge(self.current(), alarm.id, self.now_ms))
        return [alarm.kind for alarm in standing if alarm.acknowledged_ms is None]

    def snooze(self, kind, minutes):
        self.take(self.rules.snooze(self.current(), self.types.Kind(kind), minutes, self.now_ms))

    def cancel_snoozes(self):
        self.take(self.rules.cancel_snooze(self.current()))

    def configure(self, threshold, repeat_minutes, no_data_minutes):
        self.settings = self.settings._replace(
            low_threshold_mgdl=threshold,
            repeat_minutes=repeat_minutes,
            no_data_minutes=no_data_minutes,
        )
        self.post("", [])

    def alarms_in_view(self):
        silence, glucose = self.state.silence, self.state.glucose
        return {
            "no_data": silence and getattr(silence, "reason", None),
            "low": glucose and glucose.kind != "predicted_low",
        }
