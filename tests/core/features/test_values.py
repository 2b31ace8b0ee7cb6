"""What features compute, on records simple enough to work it out."""

import numpy as np
import pytest

from glucast.core.features import FEATURES
from tests.support.toy_evaluation import person_with


def at_last_reading(name, mgdl, every_minutes):
    person = person_with(mgdl, every_minutes * np.arange(len(mgdl)))
    return FEATURES[name](next(person.windows(np.array([len(mgdl) - 1]))))[0]


@pytest.mark.parametrize("every_minutes", [5, 15])
def test_a_slower_sensor_has_nothing_between_its_points(every_minutes):
    assert not at_last_reading("between_points", [100, 130] * 20, every_minutes).any()


def test_readings_between_points_show_that_the_newest_is_a_spike():
    straight = at_last_reading("between_points", 200 - np.arange(70), 1)
    np.testing.assert_allclose(straight, [1] + [0] * 18, atol=1e-4)
    spike = at_last_reading("between_points", [100] * 69 + [120], 1)
    np.testing.assert_allclose(spike[13:17], np.arcsinh([-1, -2, -3, -4]), atol=1e-4)
    assert not spike[1:12].any()


@pytest.mark.parametrize(("dip_hours_ahead", "days_dipped"), [(3, 13), (9, 0)])
def test_usual_lows_count_earlier_days_that_dipped_in_the_hours_ahead(dip_hours_ahead, days_dipped):
    day = np.full(96, 120)
    day[dip_hours_ahead * 4] = 65
    columns = at_last_reading("usual_lows", [*np.tile(day, 14), 120], 15)
    under_60, under_70 = columns[[0, 2]] / 3 * (13 + 2)
    assert (under_60, under_70) == pytest.approx((0, days_dipped))
    hours_under_70 = (columns[12] / 4) ** 2 * (13 * 24 + 12)
    assert hours_under_70 == pytest.approx(13, abs=0.01)


def test_no_history_is_no_usual_low():
    assert not at_last_reading("usual_lows", [50], 5).any()
