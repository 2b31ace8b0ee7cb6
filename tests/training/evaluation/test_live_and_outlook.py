from dataclasses import replace

import numpy as np
import pytest

from glucast.core.forecast import Forecasts
from glucast.inference.bundle import Bundle
from glucast_training.evaluation.live import score_live_moments
from glucast_training.evaluation.outlook import bedtime_rows, score_outlook
from tests.support.toy_evaluation import person_with, write_bundle


def test_a_scan_takes_the_place_of_the_stored_value_beside_it(tmp_path):
    scans = person_with([130, 300, 60], minutes=[13, 37, 47]).readings
    person = replace(person_with([100] * 8, range(0, 120, 15)), scans=scans)
    figures = score_live_moments([person], Bundle.load(write_bundle(tmp_path / "last-value")))
    assert (figures["stored"]["points"], figures["stored"]["rmse_mgdl"]) == (2, 0)
    assert figures["live"]["rmse_mgdl"] == pytest.approx(np.sqrt((30**2 + 40**2) / 2))
    assert figures["live"]["coverage_90"] == 0.5


def test_bedtime_is_the_last_fresh_reading_before_23_local_time():
    person = person_with([100] * 5, minutes=[1_310, 1_315, 1_320, 1_440 + 1_200, 1_440 + 1_330])
    assert bedtime_rows(replace(person, utc_offset_minutes=np.full(5, 60))).tolist() == [1]
    assert not len(bedtime_rows(replace(person, utc_offset_minutes=np.full(5, np.nan))))


def test_overnight_risk_is_scored_beside_bedtime_glucose():
    mgdl = np.full((5, 288), 120)
    mgdl[[1, 3], 24:30] = 60  # at 02:00, after the first and the third evening
    person = person_with(mgdl.ravel())
    forecasts = Forecasts.blank(mgdl.size)
    forecasts.outlook_risk[:] = np.repeat([0.8, 0.1, 0.6, 0.1, 0.9], 288)
    nights = score_outlook([person], [forecasts], 70)["overnight"]
    assert (nights["nights"], nights["observed"]) == (4, 0.5)
    assert nights["predicted"] == pytest.approx(0.4)
    assert (nights["roc_auc"], nights["bedtime_glucose_roc_auc"]) == (1, 0.5)
