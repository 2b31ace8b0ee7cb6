"""The papers' preprocessing, against values worked out apart from the recipes."""

from dataclasses import replace

import numpy as np
import pytest
from keras import ops
from scipy.integrate import solve_ivp
from scipy.signal import savgol_filter

from glucast.core.features import FEATURES
from glucast.core.profile import Profile, Sex
from glucast.core.records import Events, EventType
from glucast.core.units import STEP_MS
from glucast.inference.bundle import compute_inputs
from glucast_training.recipes import make_recipe
from tests.support.toy_evaluation import START_MS, person_with, waves


def last_window(mgdl, *events, profile=None):
    """Events are (step, type, value)."""
    timed = Events.of((START_MS + step * STEP_MS, kind, value) for step, kind, value in events)
    person = replace(person_with(mgdl), events=timed, profile=profile or Profile())
    return next(person.windows(np.array([len(mgdl) - 1])))


def preprocessed(name, mgdl, *events):
    """[channel, sample]"""
    recipe = make_recipe(name)
    inputs = compute_inputs(recipe.signature().inputs, last_window(mgdl, *events))
    tensors = {name: ops.convert_to_tensor(array) for name, array in inputs.items()}
    return np.asarray(recipe.preprocess(tensors))[0].T


def unscaled(values, most):
    return (values - 0.005) / 0.995 * most


def test_garcia_takes_every_third_point_back_from_the_newest():
    [glucose] = preprocessed("garcia-lstm", 100 + np.arange(30))
    assert glucose * 60 + 150 == pytest.approx(np.arange(108, 130, 3))


def test_carrillo_removes_a_jump_and_smooths_over_five_points():
    glucose, _, _ = preprocessed("carrillo", [100, 102, 104, 106, 108, 148, 150, 152, 154])
    levelled = [140, 142, 144, 146, 148, 148, 150, 152, 154]
    assert glucose == pytest.approx(np.convolve(levelled, np.ones(5) / 5, "valid"))


def test_carrillo_spreads_doses_over_an_hour_and_adds_basal():
    events = [(0, EventType.BASAL_RATE, 1.2), (6, EventType.BOLUS, 6), (17, EventType.CARBS, 48)]
    _, insulin, carbs = preprocessed("carrillo", np.full(20, 120), *events)
    assert insulin == pytest.approx([0.6, 0.6, 0.6, 0.1, 0.1])
    assert carbs == pytest.approx([0, 0, 4, 4, 4])


def test_carrillo_s_smoothed_target_trails_the_reading():
    recipe = make_recipe("carrillo", {"target": "smoothed"})
    targets = recipe.targets(person_with(100 + np.arange(30)), np.array([10, 25]))
    np.testing.assert_allclose(targets["mean"], [[116], [np.nan]])
    np.testing.assert_allclose(targets["smoothed"], [[114], [np.nan]])


def test_nemat_trains_on_targets_filled_across_short_gaps_only():
    person = person_with([100, 130, 160], minutes=[0, 15, 45])
    targets = make_recipe("nemat-1", {"horizon_minutes": 20}).targets(person, np.array([0]))
    np.testing.assert_allclose(targets["filled"], [[110, 120, 130, np.nan]])
    np.testing.assert_allclose(targets["mean"], [[np.nan, np.nan, 130, np.nan]])


def test_peralta_filters_inside_the_window_and_marks_missing_doses_with_zero():
    mgdl = waves(200).round(1)
    glucose, insulin, carbs = preprocessed("peralta", mgdl)
    assert unscaled(glucose, 500) == pytest.approx(savgol_filter(mgdl[-72:], 71, 5), abs=0.01)
    assert not insulin.any()
    assert not carbs.any()


def test_peralta_follows_the_insulin_and_carbohydrate_models():
    events = [(12, EventType.BOLUS, 5), (12, EventType.CARBS, 60)]
    _, insulin, carbs = preprocessed("peralta", np.full(72, 120), *events)
    minutes = 5 * np.arange(60)
    compartments = solve_ivp(
        lambda _, c: [-0.0195 * c[0], 0.0195 * (c[0] - c[1])], (0, 300), [5, 0], t_eval=minutes
    )
    assert unscaled(insulin, 25) == pytest.approx([0] * 12 + [*compartments.y.sum(0)], abs=0.01)
    absorbed = 0.8 * 60 * minutes * np.exp(-minutes / 50) / 50**2
    assert unscaled(carbs, 2) == pytest.approx([0] * 12 + [*absorbed], abs=1e-4)


def test_activity_is_unknown_once_the_wearable_falls_silent():
    window = last_window(np.full(6, 120), (0, EventType.STEPS, 70), (4, EventType.ACCELERATION, 2))
    acceleration, steps, has_acceleration, has_steps = FEATURES["activity_sequence"](window, 6)[0].T
    assert acceleration.tolist() == [0, 0, 0, 0, 2, 2]
    assert has_acceleration.tolist() == [0, 0, 0, 0, 1, 1]
    assert steps.tolist() == [70, 0, 0, 0, 0, 0]
    assert has_steps.tolist() == [1, 1, 1, 1, 0, 0]


@pytest.mark.parametrize(
    ("profile", "flags"),
    [
        (Profile(), []),
        (Profile(Sex.MALE, 20, "Humalog 200"), [1, 4, 7]),
        (Profile(Sex.FEMALE, 95, "something new"), [0, 6]),
    ],
)
def test_only_what_is_known_about_a_person_sets_a_flag(profile, flags):
    window = last_window([120], profile=profile)
    assert np.flatnonzero(FEATURES["demographics"](window)).tolist() == flags
