import numpy as np
import pytest

from glucast.core.resampling import Grid
from glucast_training.evaluation import alarms, baselines
from glucast_training.evaluation.forecasters import forecast_record
from tests.support.toy_evaluation import person_with


def grid(*mgdl):
    values = np.array([[0] * (4 - len(mgdl)) + list(mgdl)], np.float32)
    return Grid(values, values > 0, values > 0)


def test_ar2_matches_nightscout():
    forecast = baselines.nightscout_ar2(grid(90, 80))
    assert forecast[0, :6].tolist() == [74, 70, 68, 66, 66, 66]
    assert baselines.ar2_loss(forecast) == pytest.approx([0.0724], abs=5e-5)


def test_ar2_warns_of_a_fall_but_not_of_a_high():
    warnings = [baselines.ar2_warns(grid(*each))[0] for each in ((90, 80), (90, 90), (300, 320))]
    assert warnings == [True, False, False]


def test_ar2_takes_the_current_value_for_an_unknown_one():
    assert (baselines.nightscout_ar2(grid(80)) == baselines.nightscout_ar2(grid(80, 80))).all()


@pytest.mark.parametrize(("in_39_minutes", "warns"), [(69.9, True), (70.1, False)])
def test_xdrip_extends_a_line_through_log_glucose(in_39_minutes, warns):
    falling = 100 * (in_39_minutes / 100) ** (np.array([-10, -5, 0]) / 39)
    assert baselines.xdrip_warns(grid(*falling), 70)[0] == warns


def test_extrapolation_uses_the_known_points_and_stays_in_range():
    assert baselines.linear_extrapolation(grid(130, 125, 120, 115))[0, 5] == 85
    assert baselines.linear_extrapolation(grid(110, 100))[0, [0, 11]].tolist() == [90, 39]
    assert baselines.linear_extrapolation(grid(100))[0, 11] == 100


def test_a_rule_notifies_at_most_every_30_minutes():
    person = person_with([100] * 5 + [75] * 13 + [100] * 20)
    scores = alarms.score_rules(person, forecast_record(person, {})[1], 70)
    assert scores["glucose below 80"].lows.false_alarms == 3
