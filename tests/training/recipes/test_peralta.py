import numpy as np
import pytest

from glucast_training.bundles.making import fit_bundle
from glucast_training.fitting.errors import FitError
from glucast_training.person import Split
from glucast_training.recipes import make_recipe
from tests.support.tiny_recipes import TINY_OPTIONS
from tests.support.toy_evaluation import person_with, waves

RECIPE = make_recipe("peralta", TINY_OPTIONS["peralta"] | {"depth": 4})
PEOPLE = [person_with(waves(1500, seed), split=each) for seed, each in enumerate(Split)]


@pytest.mark.slow
def test_the_risk_is_calibrated_and_fine_tuning_moves_only_the_last_layers():
    model = RECIPE.build()
    before = model.get_weights()
    validation = fit_bundle(RECIPE, PEOPLE, "tuned", start_from=model).manifest.validation
    risk = validation["low_risk"]["60"]
    assert risk["mean_risk"] == pytest.approx(risk["observed_rate"], abs=0.01)
    assert 0 < validation["decision_threshold"] < 1
    moved = [not np.array_equal(*pair) for pair in zip(before, model.get_weights(), strict=True)]
    # Three dense layers and the calibration, of two arrays each.
    assert moved == [False] * (len(moved) - 8) + [True] * 8


def test_validation_data_without_a_low_is_refused_before_training():
    never_low = person_with(waves(300) + 100, split=Split.VALIDATION)
    with pytest.raises(FitError, match="both lows and hours without one"):
        fit_bundle(RECIPE, [PEOPLE[0], never_low], "none")


def test_the_loss_balances_the_classes_and_counts_lows_at_four_tenths():
    lows, risks = np.float32([1, 0, 0, 0]), np.float32([0.5, 0.1, 0.2, 0.3])
    weights = np.where(lows, 0.4 * 4 / 2, 4 / 6)
    expected = np.mean(-weights * np.log(np.where(lows, risks, 1 - risks)))
    loss = RECIPE.loss({"low_risk": lows}, {"weighted_risk": risks})
    assert float(loss) == pytest.approx(expected, rel=1e-4)
