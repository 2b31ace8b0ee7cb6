from dataclasses import replace

import numpy as np

from glucast.core.records import Events, EventType
from glucast.core.units import HOUR_MS, MINUTE_MS
from glucast_training.fitting.calibration import std_scales
from glucast_training.fitting.masking import Mask
from glucast_training.fitting.targets import low_targets
from tests.support.toy_evaluation import START_MS, person_with, waves


def test_targets_are_real_readings_and_unknown_across_a_gap():
    person = person_with([100, 90, 60, 95, 99], minutes=[0, 15, 30, 45, 120])
    readings, means = person.readings, person.targets_mgdl((5, 15, 30, 60), np.array([0]))
    np.testing.assert_array_equal(means, [[np.nan, 90, 60, np.nan]])
    lows = low_targets(readings, readings.time_ms[:2], (30, 60), (54.0, 70.0))
    np.testing.assert_array_equal(lows[:, 0], [[0, 1], [0, 1]])
    assert np.isnan(lows[1, 1]).all()


def test_a_mask_hides_old_records_the_zone_and_chosen_events():
    person = person_with(waves(600))
    now_ms = START_MS + 599 * 5 * MINUTE_MS
    doses = [(now_ms - 3 * HOUR_MS, EventType.BOLUS, 4), (now_ms, EventType.BOLUS, 1)]
    person = replace(person, events=Events.of(doses))
    [windows] = person.windows(np.array([599, 599]))
    shown = np.array([True, False])
    mask = Mask(np.full(2, HOUR_MS), np.repeat(shown[:, None], len(EventType), axis=1), shown)

    masked = mask.applied_to(windows)
    assert masked.grid(72).known.sum(axis=1).tolist() == [13, 13]
    assert np.count_nonzero(masked.past.levels, axis=1).tolist() == [3, 3]
    assert masked.amounts(EventType.BOLUS, 72).sum(axis=1).tolist() == [1, 0]
    np.testing.assert_array_equal(masked.utc_offset_minutes, [0, np.nan])


def test_interval_widths_count_each_person_once_and_fill_unseen_horizons():
    random = np.random.default_rng(0)
    person = np.repeat([0, 1], [50_000, 2_000])
    errors = (
        random.normal(0, 1, (len(person), 3)) * np.where(person, 3, 1)[:, None] * [1, np.nan, 2]
    )
    first, between, last = std_scales(errors, person)
    inside = np.abs(errors[:, 0]) <= 1.645 * first
    assert abs((inside[person == 0].mean() + inside[person == 1].mean()) / 2 - 0.9) < 0.005
    assert first < between < last
