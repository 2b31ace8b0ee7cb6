from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule

from glucast.core.alarms import rules
from glucast.core.alarms.state import AlarmSettings, AlarmState, Kind, NotificationType, Risk
from glucast.core.records import Reading
from glucast.core.units import MINUTE_MS
from glucast.store.encoding import pack, unpack_alarm_state

LEVEL = 0.2


class Patient:
    """Drives the rules as the service does, and notes what is sent as "minute type kind"."""

    def __init__(self, **preferences):
        self.state, self.rules = AlarmState(), AlarmSettings(**preferences)
        self.now_ms, self.sent = 0, []

    def wait(self, minutes):
        until_ms = self.now_ms + round(minutes * MINUTE_MS)
        while (due := rules.next_timer_ms(self.state, self.rules)) is not None and due < until_ms:
            self.now_ms = max(self.now_ms, due)
            before = self.state
            self._take(rules.on_timer(self.state, self.rules, self.now_ms))
            assert self.state != before, "a timer that changes nothing would fire for ever"
        self.now_ms = until_ms

    def read(self, *values, risk=0.0, every_minutes=5):
        for mgdl in values:
            self.wait(every_minutes)
            reading, risks = Reading(self.now_ms, mgdl), None if risk is None else Risk(risk, LEVEL)
            sent = self._take(rules.on_reading(self.state, reading, risks, self.rules, self.now_ms))
        return sent

    def snooze(self, kind, minutes):
        self.state = rules.snooze(self.state, kind, minutes, self.now_ms)

    def acknowledge(self):
        for alarm in self.state.standing:
            self.state = rules.acknowledge(self.state, alarm.id, self.now_ms)

    def _take(self, outcome):
        self.state, sent = outcome
        minute = self.now_ms // MINUTE_MS
        self.sent += [f"{minute} {n.type.removeprefix('alarm.')} {n.alarm.kind}" for n in sent]
        return sent


def test_a_predicted_low_clears_only_once_the_risk_has_clearly_fallen():
    patient = Patient()
    for risk in (0.1, 0.3, 0.19, None, 0.3):
        patient.read(90, risk=risk)
    assert patient.sent == ["10 raised predicted_low"]
    patient.read(110, 120, 130, 140, risk=0.001)
    assert patient.sent[-1].endswith("cleared predicted_low")


def test_the_threshold_is_the_patients_and_is_not_itself_low():
    patient = Patient(low_threshold_mgdl=80)
    patient.read(80, 79.9, 54, 53.9)
    assert patient.sent == ["10 raised low", "20 raised urgent_low"]


def test_a_low_clears_after_15_unbroken_minutes_above_the_threshold():
    patient = Patient()
    patient.read(65, 75, 75, 69, 75, 75, 75, 75)
    assert patient.sent == ["5 raised low", "40 cleared low"]


def test_a_gap_does_not_count_as_recovery():
    patient = Patient()
    patient.read(65, 75)
    patient.read(75, every_minutes=22)
    assert patient.state.glucose.kind is Kind.LOW


def test_an_urgent_low_steps_down_quietly_and_escalates_again():
    patient = Patient()
    patient.read(50, 60)
    assert patient.state.glucose.kind is Kind.LOW
    patient.read(50)
    assert patient.sent == ["5 raised urgent_low", "15 raised urgent_low"]


def test_an_acknowledged_urgent_low_still_repeats():
    patient = Patient()
    patient.read(50)
    patient.acknowledge()
    patient.read(*[50] * 6)
    assert patient.sent == ["5 raised urgent_low", "35 repeated urgent_low"]


def test_repeats_go_by_the_clock_between_slow_readings():
    patient = Patient(repeat_minutes=10)
    patient.read(60, 60, 60, every_minutes=15)
    assert patient.sent == [
        "15 raised low",
        "25 repeated low",
        "35 repeated low",
        "45 repeated low",
    ]


def test_a_snooze_covers_milder_kinds_and_the_alarm_is_raised_when_it_ends():
    patient = Patient()
    patient.snooze(Kind.LOW, 12)
    patient.read(80, risk=0.9)
    patient.read(65, 65)
    assert patient.sent == ["12 raised low"]


def test_an_alarm_that_nobody_heard_of_ends_quietly():
    patient = Patient()
    patient.snooze(Kind.LOW, 60)
    patient.read(65, 80, 90, 100, 110)
    assert (patient.sent, patient.state.glucose) == ([], None)


def test_a_no_data_snooze_does_not_hide_silence_during_a_low():
    calm, low = Patient(), Patient()
    for patient, mgdl in ((calm, 150), (low, 65)):
        patient.snooze(Kind.NO_DATA, 120)
        patient.read(mgdl)
        patient.wait(100)
    assert calm.sent == []
    assert low.sent == [
        "5 raised low",
        "35 raised no_data",
        *(f"{m} repeated low" for m in (35, 65, 95)),
    ]


def test_silence_repeats_for_a_day_and_then_only_stands():
    patient = Patient()
    patient.read(150)
    patient.wait(3 * 24 * 60)
    assert (len(patient.sent), patient.state.foremost.kind) == (48, Kind.NO_DATA)


def test_the_end_of_an_old_file_is_not_silence():
    state, sent = rules.on_reading(AlarmState(), Reading(0, 50), None, AlarmSettings(), 10**8)
    assert (sent, rules.next_timer_ms(state, AlarmSettings())) == ([], None)


def test_a_feed_that_always_lags_is_silence():
    for lag_minutes in (22, 60):
        patient = Patient()
        for mgdl in range(90, 40, -5):
            patient.wait(5)
            reading = Reading(patient.now_ms - lag_minutes * MINUTE_MS, mgdl)
            patient.state, _ = rules.on_reading(
                patient.state, reading, None, patient.rules, patient.now_ms
            )
        assert patient.sent[0].endswith("raised no_data")
        assert patient.state.foremost.kind is Kind.NO_DATA


def test_an_acknowledgement_does_not_outlast_a_gap_or_a_step_down():
    after_gap, stepped_down = Patient(), Patient()
    after_gap.read(65)
    after_gap.acknowledge()
    after_gap.read(65, every_minutes=25)
    after_gap.read(65)
    stepped_down.read(50)
    stepped_down.acknowledge()
    stepped_down.read(*[60] * 6)
    assert after_gap.sent[-1] == stepped_down.sent[-1] == "35 repeated low"


def test_a_low_is_not_repeated_with_a_newer_value_that_is_not_low():
    patient = Patient(no_data_minutes=120)
    patient.read(50)
    patient.wait(28)
    late = Reading(10 * MINUTE_MS, 150)
    patient.state, _ = rules.on_reading(patient.state, late, None, patient.rules, patient.now_ms)
    patient.wait(60)
    assert (patient.sent, patient.state.glucose.kind) == (["5 raised urgent_low"], Kind.URGENT_LOW)


class AnyHistory(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.patient = Patient()
        self.in_urgent_low = False

    @rule(
        mgdl=st.sampled_from([39, 53.9, 54, 57, 58, 69, 70, 120]),
        risk=st.sampled_from([None, 0, 0.15, 0.9]),
        minutes=st.sampled_from([1, 5, 15, 45]),
    )
    def reading(self, mgdl, risk, minutes):
        sent = self.patient.read(mgdl, risk=risk, every_minutes=minutes)
        if mgdl < 54 and not self.in_urgent_low:
            assert (NotificationType.RAISED, Kind.URGENT_LOW) in [
                (n.type, n.alarm.kind) for n in sent
            ]
        if mgdl < 70:
            assert self.patient.state.foremost.kind in (Kind.LOW, Kind.URGENT_LOW)
        # Judged from the readings alone: 54 to 57 is still the same urgent low.
        self.in_urgent_low = mgdl < 54 or (self.in_urgent_low and mgdl < 58)

    @rule(kind=st.sampled_from(Kind), minutes=st.sampled_from([5, 60, 720]))
    def snooze(self, kind, minutes):
        self.patient.snooze(kind, minutes)

    @rule()
    def cancel_snoozes(self):
        self.patient.state = rules.cancel_snooze(self.patient.state)

    @rule()
    def acknowledge(self):
        self.patient.acknowledge()

    @rule(minutes=st.sampled_from([10, 40, 2_000]))
    def silence(self, minutes):
        before = self.patient.state.glucose
        self.patient.wait(minutes)
        assert (before is None) == (self.patient.state.glucose is None)

    @invariant()
    def the_state_survives_storage(self):
        assert unpack_alarm_state(pack(self.patient.state)) == self.patient.state


TestNothingSilencesANewUrgentLow = AnyHistory.TestCase
TestNothingSilencesANewUrgentLow.settings = settings(max_examples=100, stateful_step_count=40)
