import pytest

from tests.support.commands import glucast, replayed_lines
from tests.support.service import NOON_MS

NIGHT = {"from": "22:00", "to": "07:00", "sensitivity": "early", "low_threshold": 85}


@pytest.mark.parametrize(
    ("local_hours", "threshold"), [(21.9, 70), (22, 85), (27, 85), (30.9, 85), (31, 70)]
)
def test_the_night_has_its_own_threshold_in_local_hours(service, local_hours, threshold):
    settings = service.call("PUT", body={"timezone": "Asia/Kolkata", "alarms": {"night": NIGHT}})
    assert settings["alarms"]["night"] == NIGHT
    service.clock.advance((local_hours - 17.5) * 60)
    forecast = service.post_values(80, 82, 84)["forecast"]
    assert forecast["low_risk"]["threshold"] == threshold
    assert ((forecast["alarm"] or {}).get("kind") == "low") == (threshold == 85)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"alarms": {"night": NIGHT}}, "needs the patient's timezone"),
        ({"timezone": "UTC", "alarms": {"night": {"from": "24:00"}}}, "alarms.night.from"),
        ({"timezone": "UTC", "alarms": {"night": {"from": "07:00"}}}, "must differ"),
        ({"alarms": {"low_threshold": 4.2}}, "for 4.2 mmol/L, give 76"),
        ({"alarms": {"high": {"threshold": 14}}}, "for 14 mmol/L, give 252"),
    ],
)
def test_a_setting_that_cannot_work_is_refused_with_the_cause(service, settings, cause):
    reply = service.http.patch("/v1/patients/p", json=settings)
    assert (reply.status_code, cause in reply.json()["detail"]) == (422, True)


def test_only_a_hook_that_names_high_is_told_of_it(service, new_receiver):
    asked, usual = new_receiver(), new_receiver()
    service.call("PUT", body={"alarms": {"high": {"threshold": 250, "minutes": 30}}})
    service.hook(asked, kinds=["high"])
    service.hook(usual)
    assert service.post_values(260, 265, 270, 275, 280, 285)["forecast"]["alarm"] is None
    assert service.live(290)["alarm"]["kind"] == "high"
    service.live(245, 240, 240, 241)
    service.settle()
    assert (asked.heard(), usual.heard()) == (["raised high", "cleared high"], [])


def test_replay_takes_the_night_and_the_high(tmp_path):
    path, values = tmp_path / "day.csv", [300, 301, 302, 200, 150, 120, 84, 84]
    rows = (f"{NOON_MS + 300_000 * n},{mgdl}" for n, mgdl in enumerate(values))
    path.write_text("\n".join(["time,glucose", *rows]))
    flags = "--night", "12:35-13:00", "--night-low-threshold", 85, "--high-minutes", 10
    lines = replayed_lines(path, "--tz", "UTC", *flags)
    assert lines[2]["alarm"]["kind"] == "high"
    assert [line["low_risk"]["threshold"] for line in lines[-2:]] == [70, 85]
    assert lines[-1]["alarm"]["kind"] == "low"
    assert (
        "--night: write two times" in glucast("replay", path, "--tz", "UTC", "--night", 22).stderr
    )
