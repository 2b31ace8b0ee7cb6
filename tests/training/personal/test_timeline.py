import numpy as np
import pytest

from glucast.core.features import FEATURES
from glucast.core.units import DAY_MS
from glucast_training.personal.timeline import PersonalError, timeline
from tests.support.toy_evaluation import person_with, waves

# Every value is another, so a target's value tells which reading it is.
RISING = person_with(40 + np.arange(20 * 288) / 10)


@pytest.mark.parametrize("weeks", [None, 1])
def test_the_periods_follow_each_other_and_share_no_target(weeks):
    periods = timeline(RISING, weeks)
    training, stopping, comparison = (
        each.targets_mgdl((5, 60))
        for each in (periods.training, periods.stopping, periods.comparison)
    )
    assert np.nanmax(training) < periods.stopping.readings.mgdl[0] < np.nanmin(stopping)
    assert np.nanmax(stopping) < periods.comparison.readings.mgdl[0] < np.nanmin(comparison)
    assert len(comparison) == 4 * 288


def test_recent_weeks_hide_all_that_came_before_them():
    periods = timeline(RISING, weeks=1)
    first_ms = periods.training.readings.time_ms[0]
    assert periods.stopping.readings.time_ms[-1] - first_ms == 7 * DAY_MS
    assert next(periods.stopping.windows()).readings.time_ms[0] == first_ms


def test_a_later_period_sees_its_past_as_the_service_would():
    comparison = timeline(RISING, weeks=1).comparison
    own, whole = next(comparison.windows(np.array([0]))), next(RISING.windows(np.array([16 * 288])))
    assert np.array_equal(FEATURES["recent_hours"](own), FEATURES["recent_hours"](whole))
    assert np.array_equal(own.past.levels, whole.past.levels)


def test_a_short_record_is_refused():
    with pytest.raises(PersonalError, match=r"has 1\.0 days of readings"):
        timeline(person_with(waves(289)))


def test_recent_weeks_that_are_mostly_empty_are_refused():
    minutes = np.r_[np.arange(2000), 20_000 + np.arange(600)] * 5
    with pytest.raises(PersonalError, match=r"--weeks 1 leaves 0\.3 days"):
        timeline(person_with(waves(2600), minutes), weeks=1)
