"""The baselines on the real test people, against an independent implementation's figures."""

import pytest

from glucast_training.cohorts import cohort_folders, read_cohort
from glucast_training.evaluation import accuracy, alarms
from glucast_training.evaluation.fitted import RIDGE, fit_ridge
from glucast_training.evaluation.forecasters import RULES, forecast_record
from glucast_training.person import Split

RMSE_MGDL = {"last value": (24.32, 39.32), "Nightscout AR2": (21.75, 35.61), RIDGE: (21.34, 35.14)}
ALARM_FIGURES = ("events", "warned", "warned_15", "median_lead_minutes", "false_alarms_per_day")
ALARMS = {
    "glucose below 80": (996, 0.908, 0.437, 13, 1.75),
    "Nightscout AR2": (996, 0.926, 0.455, 14, 1.00),
    "xDrip+": (996, 0.988, 0.883, 30, 3.57),
}


@pytest.mark.slow
def test_the_baselines_reproduce_the_reference_figures(reference_dir):
    everyone = [
        each for folder in cohort_folders(reference_dir / "data") for each in read_cohort(folder)
    ]
    train = [each for each in everyone if each.split is Split.TRAIN]
    forecasters = RULES | {RIDGE: fit_ridge(train, 400_000)}
    cells, scores = [], dict.fromkeys(ALARMS)
    for person in (each for each in everyone if each.split is Split.TEST):
        forecasts, recent = forecast_record(person, forecasters)
        cells.append(accuracy.score_person(person, forecasts, recent, None))
        for name, score in alarms.score_rules(person, recent, 70).items():
            scores[name] = score.lows + scores[name]

    figures = accuracy.average_people(cells)
    for name, expected in RMSE_MGDL.items():
        found = [figures[name][horizon]["overall"]["rmse"] for horizon in ("30", "60")]
        assert found == pytest.approx(expected, rel=0.01), name
    for name, expected in ALARMS.items():
        found = [getattr(scores[name], figure) for figure in ALARM_FIGURES]
        assert found == pytest.approx(expected, rel=0.01), name
