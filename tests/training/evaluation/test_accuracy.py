import numpy as np
import pytest
from scipy import integrate, stats

from glucast.inference.bundle import Bundle
from glucast_training.evaluation import accuracy
from glucast_training.evaluation.baselines import LAST_VALUE
from glucast_training.evaluation.bootstrap import ratio_interval
from glucast_training.evaluation.forecasters import RULES, forecast_record, from_bundle
from tests.support.toy_evaluation import person_with, write_bundle


def scored(people, **forecasters):
    return accuracy.average_people(
        accuracy.score_person(person, *forecast_record(person, forecasters | RULES), None)
        for person in people
    )


def test_probabilistic_scores_match_their_definitions():
    terms = accuracy.pointwise_terms(np.array([130.0]), np.array([100.0]), np.array([20.0]), None)
    normal = stats.norm(100, 20)
    crps = integrate.quad(lambda x: (normal.cdf(x) - (x >= 130)) ** 2, 0, 300, points=[130])[0]
    assert terms["nll"] == pytest.approx([-normal.logpdf(130)])
    assert terms["crps"] == pytest.approx([crps])
    assert (terms["coverage_80"][0], terms["coverage_90"][0]) == (False, True)
    assert (terms["mard"][0], terms["bias"][0]) == (30 / 130, -30)


def test_each_person_weighs_the_same_however_long_their_record():
    slow = person_with(100 + np.arange(200), name="slow")
    fast = person_with(100 + 3 * np.arange(20), name="fast")
    overall = scored([slow, fast])[LAST_VALUE]["30"]["overall"]
    assert overall["rmse"] == pytest.approx((6 + 18) / 2)
    assert overall["points"] == 194 + 14
    assert overall["intervals"]["rmse"] == pytest.approx([6, 18])


def test_only_real_readings_are_targets():
    person = person_with(100 + np.arange(20), minutes=15 * np.arange(20))
    assert list(scored([person])[LAST_VALUE]) == ["15", "30", "45", "60"]


def test_the_smoothed_target_trails_the_real_one():
    overall = scored([person_with(100 + np.arange(200))])[LAST_VALUE]["30"]["overall"]
    assert overall["rmse_against_smoothed"] == pytest.approx(4)


def test_a_model_that_needs_a_full_window_is_compared_on_what_it_covers(tmp_path):
    bundle = Bundle.load(write_bundle(tmp_path / "toy", required_steps=12))
    person = person_with([300] * 11 + [100 + step for step in range(50)])
    overall = scored([person], toy=from_bundle(bundle, 70))["toy"]["30"]["overall"]
    assert overall["covered"] == pytest.approx(44 / 55)
    assert (overall["rmse"], overall["last_value_rmse"]) == pytest.approx((6, 6))


def test_a_fast_fall_is_broken_out_with_its_bias():
    person = person_with([400] * 30 + list(range(385, 40, -15)))
    rates = scored([person])[LAST_VALUE]["30"]["rate"]
    assert list(rates) == ["falling fast", "steady"]
    assert rates["falling fast"]["bias"] == pytest.approx(90)


def test_the_bootstrap_interval_is_near_the_normal_one_and_needs_two_people():
    values = np.random.default_rng(0).normal(20, 4, 100)
    expected = stats.norm(values.mean(), stats.sem(values)).interval(0.95)
    assert ratio_interval(values, np.ones(100)) == pytest.approx(expected, abs=0.08)
    assert ratio_interval(values[:1], np.ones(1)) is None
