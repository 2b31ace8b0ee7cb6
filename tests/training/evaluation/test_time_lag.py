import pytest

from glucast.core.records import Readings
from glucast.core.units import MINUTE_MS
from glucast_training.evaluation.time_lag import Slopes
from tests.support.toy_evaluation import person_with, waves

READINGS = person_with(waves(600)).readings


@pytest.mark.parametrize("minutes", [0, 15, 30])
def test_a_delayed_copy_lags_by_its_delay(minutes):
    lags = Slopes(READINGS).lags(Readings(READINGS.time_ms + minutes * MINUTE_MS, READINGS.mgdl))
    assert lags["lag_rising_minutes"] == pytest.approx(minutes, abs=0.2)
    assert lags["lag_falling_minutes"] == pytest.approx(minutes, abs=0.2)


def test_a_forecast_that_runs_high_leads_rises_and_trails_falls():
    lags = Slopes(READINGS).lags(Readings(READINGS.time_ms, READINGS.mgdl + 10))
    assert lags["lag_rising_minutes"] < -4
    assert lags["lag_falling_minutes"] > 4


def test_a_flat_forecast_follows_no_slope_and_a_flat_record_has_none():
    flat = person_with([100] * 600).readings
    assert Slopes(READINGS).lags(flat) == {"lag_matched": 0}
    assert Slopes(flat).lags(READINGS) == {}
