import pytest

FORECAST = "/v1/patients/p/forecast"


def test_a_patient_without_readings_has_no_data(service):
    service.call("PUT", body={})
    forecast = service.call("GET", "/forecast")
    assert (forecast["status"], forecast["current"], forecast["forecasts"]) == ("no_data", None, [])


def test_the_band_is_the_gaussian_90_percent_and_widens(service):
    forecast = service.post_values(*range(200, 150, -2))["forecast"]
    horizons = forecast["forecasts"]

    assert forecast["current"]["rate_per_minute"] == -0.4
    assert horizons[0]["std"] < horizons[5]["std"] < horizons[11]["std"]
    for each in horizons:
        assert each["upper"] - each["mean"] == pytest.approx(1.645 * each["std"], abs=0.2)
        assert each["mean"] - each["lower"] == pytest.approx(1.645 * each["std"], abs=0.2)
    assert 0 <= forecast["low_risk"]["within_30"] <= forecast["low_risk"]["within_60"] < 0.2


def test_a_forecast_goes_stale_with_no_write_and_its_tag_changes(service):
    service.post_values(120, 118)
    tag = service.http.get(FORECAST).headers["etag"]

    service.clock.advance(20)
    assert service.http.get(FORECAST, headers={"if-none-match": f"W/{tag}"}).status_code == 304

    service.clock.advance(0.1)
    stale = service.http.get(FORECAST, headers={"if-none-match": tag}).json()
    assert (stale["status"], stale["forecasts"], stale["low_risk"]) == ("stale", [], None)
    assert stale["current"]["time"] == "2026-03-15T12:00:00Z"
    assert service.call("GET", "/forecast", model="linear") == stale


def test_every_glucose_figure_converts_to_mmol(service):
    in_mgdl = service.post_values(130, 120, 108)["forecast"]
    in_mmol = service.call("GET", "/forecast", unit="MMOL/l")

    assert (in_mmol["unit"], in_mmol["low_risk"]["threshold"]) == ("mmol/L", 3.89)
    assert in_mmol["low_risk"]["within_60"] == in_mgdl["low_risk"]["within_60"]
    assert in_mmol["current"]["rate_per_minute"] == pytest.approx(-2.4 / 18.016, abs=0.001)
    for field in ("mean", "std", "lower", "upper"):
        expected = in_mgdl["forecasts"][5][field] / 18.016
        assert in_mmol["forecasts"][5][field] == pytest.approx(expected, abs=0.006)


def test_a_model_asked_for_on_read_is_the_one_a_patient_can_choose(service):
    default = service.post_values(*range(200, 140, -2))["forecast"]
    on_read = service.call("GET", "/forecast", model="linear")
    assert service.call("GET", "/forecast") == default

    service.call("PATCH", body={"model": "linear"})
    assert service.call("GET", "/forecast") == on_read
    assert (default["model"]["name"], on_read["model"]["name"]) == ("lstm", "linear")


def test_an_unknown_model_is_refused_with_the_choices(service):
    service.post_values(100)
    for reply in (
        service.http.get(FORECAST, params={"model": "../lstm"}),
        service.http.patch("/v1/patients/p", json={"model": "oracle"}),
    ):
        assert reply.status_code == 422
        assert "linear" in reply.json()["detail"]
    assert service.call("GET")["model"] is None
    listed = service.http.get("/v1/models").json()
    assert [each["name"] for each in listed if each["default"]] == ["lstm"]


def test_a_higher_threshold_raises_the_risk_at_once(service):
    at_70 = service.post_values(125, 120, 115, 110)["forecast"]["low_risk"]
    service.call("PATCH", body={"alarms": {"low_threshold": 100}})
    at_100 = service.call("GET", "/forecast")["low_risk"]
    assert at_100["threshold"] == 100
    assert at_100["within_30"] > at_70["within_30"]


def test_past_forecasts_are_scored_against_real_readings_only(service):
    values = [100 + 3 * step for step in range(20)]
    forecasts = {}
    for step, value in enumerate(values):
        if step == 10:
            service.clock.advance(5)
        else:
            forecasts[step] = service.live(value)["forecasts"][5]

    at_30, at_60 = service.call("GET", "/accuracy")["horizons"]
    errors = [each["mean"] - values[step + 6] for step, each in forecasts.items() if step < 14]
    del errors[4]  # Its target is the missing reading.
    assert at_30["count"] == len(errors) == 12
    assert at_30["rmse"] == pytest.approx((sum(e * e for e in errors) / 12) ** 0.5, abs=0.2)
    assert (at_30["last_value_rmse"], at_60["last_value_rmse"], at_60["count"]) == (18, 36, 8)

    service.clock.advance(7 * 24 * 60)
    assert service.call("GET", "/accuracy")["horizons"][0]["rmse"] is None
