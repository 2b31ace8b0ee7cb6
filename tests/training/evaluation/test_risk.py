import numpy as np
import pytest
from sklearn import metrics

from glucast.inference.bundle import Bundle
from glucast_training.evaluation import risk
from glucast_training.evaluation.forecasters import forecast_record, from_bundle
from glucast_training.person import Split
from tests.support.toy_evaluation import person_with, waves, write_bundle

RISKS = np.random.default_rng(0).random(20_000) ** 3
LOWS = np.random.default_rng(1).random(20_000) < RISKS


def test_an_outcome_looks_only_ahead_and_needs_the_whole_horizon():
    minutes = [*range(0, 80, 5), 200]
    readings = person_with([100] * 7 + [60] + [100] * 7 + [60, 60], minutes).readings
    expected = [0, 1, 1, 1, 1, 1, 1, 0, 0, 1] + [np.nan] * 7
    np.testing.assert_array_equal(risk.low_outcomes(readings, 30, 70), expected)


def test_calibration_tells_true_risks_from_halved_ones():
    true, halved = risk.calibration(RISKS, LOWS), risk.calibration(RISKS / 2, LOWS)
    assert [each["points"] for each in true["deciles"]] == [2_000] * 10
    assert max(true["worst_gap_deciles"], true["worst_gap_fixed_bins"]) < 0.04
    assert min(halved["worst_gap_deciles"], halved["worst_gap_fixed_bins"]) > 0.4
    assert len(halved["fixed_bins"]) == 5


def test_classifier_figures_agree_with_scikit_learn():
    figures, said = risk.classifier_figures(RISKS, LOWS, 0.3), RISKS >= 0.3
    assert figures["mcc"] == pytest.approx(metrics.matthews_corrcoef(LOWS, said))
    assert figures["precision"] == pytest.approx(metrics.precision_score(LOWS, said))
    assert figures["sensitivity"] == pytest.approx(metrics.recall_score(LOWS, said))
    assert figures["balanced_accuracy"] == pytest.approx(
        metrics.balanced_accuracy_score(LOWS, said)
    )


def test_the_chosen_threshold_separates_what_can_be_separated():
    risks = np.array([0.1, 0.2, 0.3, 0.8])
    assert risk.choose_threshold(risks, risks > 0.25) == 0.3
    assert risk.choose_threshold(risks, risks > 1) is None


def test_the_decision_threshold_does_not_depend_on_the_scored_people(tmp_path):
    bundle = Bundle.load(write_bundle(tmp_path / "toy"))
    chooser = person_with(waves(500), split=Split.VALIDATION)

    def threshold(mgdl, choosers):
        person = person_with(mgdl)
        forecasts = forecast_record(person, {"toy": from_bundle(bundle, 70)})[0]["toy"]
        figures = risk.score_bundle([person], [forecasts], bundle, choosers, 70)
        return figures["60"]["decision_threshold"]

    assert 0 < threshold(waves(300, 1), [chooser]) == threshold(waves(300, 2) - 12, [chooser])
    assert threshold(waves(300, 1), []) is None
