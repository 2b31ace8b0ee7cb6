import numpy as np
import pytest

from glucast.core.records import EventType
from glucast.core.units import HOUR_MS, MINUTE_MS
from glucast.demo.simulator import Meal, simulate
from tests.support.service import NOON_MS


def test_a_seed_gives_the_same_person_each_time_and_another_seed_another():
    first, again, other = (simulate(seed, NOON_MS, 24) for seed in (1, 1, 2))
    assert first[0].rows() == again[0].rows() != other[0].rows()
    assert first[1].rows() == again[1].rows() != other[1].rows()


@pytest.mark.parametrize("every_minutes", [1, 5, 15])
def test_readings_come_at_the_sensors_pace_up_to_the_end(every_minutes):
    readings, _ = simulate(0, NOON_MS, 6, every_minutes)
    assert readings.time_ms[[0, -1]].tolist() == [NOON_MS - 6 * HOUR_MS, NOON_MS]
    assert set(np.diff(readings.time_ms)) == {every_minutes * MINUTE_MS}


@pytest.mark.parametrize("seed", range(3))
def test_two_weeks_hold_lows_highs_meals_and_doses(seed):
    readings, events = simulate(seed, NOON_MS, 14 * 24)
    assert 0.005 < (readings.mgdl < 70).mean() < 0.1
    assert 0.02 < (readings.mgdl > 180).mean() < 0.4
    assert np.abs(np.diff(readings.mgdl)).max() < 30
    assert len(events.of_type(EventType.CARBS)) > len(events.of_type(EventType.BOLUS)) >= 40


def test_food_raises_glucose_and_insulin_lowers_it():
    def an_hour_after(grams, units):
        readings, _ = simulate(0, NOON_MS, 2, script=[Meal(NOON_MS - HOUR_MS, grams, units)])
        return readings.mgdl[-1]

    assert an_hour_after(0, 3) + 15 < an_hour_after(0, 0) < an_hour_after(40, 0) - 40
