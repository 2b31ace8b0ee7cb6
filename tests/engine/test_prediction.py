import pytest

from tests.inference.test_bundles import copy_bundle, edit_manifest

SENSITIVITIES = ("quiet", "balanced", "early")


# The test clock stands at noon UTC, which is 01:00 in Auckland.
@pytest.mark.parametrize(
    ("timezone", "alarms"), [("Pacific/Auckland", True), ("Europe/Berlin", False), (None, False)]
)
def test_the_night_level_holds_in_the_patients_own_night(start_service, tmp_path, timezone, alarms):
    edit_manifest(
        copy_bundle("linear", tmp_path / "mine"),
        alarm_levels=dict.fromkeys(SENSITIVITIES, 0.99),
        night_alarm_levels=dict.fromkeys(SENSITIVITIES, 0.01),
    )
    service = start_service(models=tmp_path)
    service.call("PUT", body={"model": "mine", "timezone": timezone})
    assert bool(service.post_values(110, 104, 98, 92)["forecast"]["alarm"]) is alarms


def test_a_forecast_says_when_it_assumes_treatment(service):
    def says_so(forecast):
        return "assumes_treatment" in forecast["warnings"]

    assert not says_so(service.live(140, 141, 140))
    seen = [service.live(mgdl) for mgdl in (120, 100, 85, 78, 79, 82, 86, 60, 50)]
    assert {each["alarm"]["kind"] for each in seen if each["alarm"]} >= {"predicted_low", "low"}
    assert [says_so(each) for each in seen] == [bool(each["alarm"]) for each in seen]
    assert says_so(service.call("GET", "/forecast", model="linear"))
    assert not says_so(service.live(80, 100, 120, 130, 140))


def test_a_model_without_an_outlook_shows_none(service):
    service.post_values(120, 122, 124)
    assert service.call("GET", "/forecast", model="linear")["outlook"] is None


def test_the_outlook_goes_on_to_two_hours_in_either_unit(service):
    forecast = service.post_values(*range(200, 150, -2))["forecast"]
    later = forecast["outlook"]["forecasts"]
    assert len(forecast["forecasts"]) == 12
    assert [each["horizon_minutes"] for each in later] == [75, 90, 105, 120]
    assert later[-1]["time"] == "2026-03-15T14:00:00Z"
    assert forecast["forecasts"][-1]["std"] < later[0]["std"] < later[-1]["std"]
    in_mmol = service.call("GET", "/forecast", unit="mmol/L")["outlook"]
    assert in_mmol["forecasts"][0]["mean"] == pytest.approx(later[0]["mean"] / 18.016, abs=0.006)
    assert 0 < in_mmol["low_within_7_hours"] == forecast["outlook"]["low_within_7_hours"] < 1
