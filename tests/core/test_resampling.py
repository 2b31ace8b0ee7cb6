import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from glucast.core.deduplication import distinct, merge_readings
from glucast.core.records import Readings
from glucast.core.resampling import measured_at, resample
from glucast.core.units import MINUTE_MS, SECOND_MS


def at_minutes(values):
    return Readings.of((round(minute * MINUTE_MS), mgdl) for minute, mgdl in values.items())


def grid_of(values, steps):
    readings = at_minutes(values)
    grid = resample(readings, readings.time_ms[-1:], np.array([-(10**9)]), steps)
    return grid.mgdl[0].tolist(), grid.known[0].tolist(), grid.measured[0].tolist()


def test_15_minute_readings_are_interpolated_but_not_called_measured():
    mgdl, known, measured = grid_of({0: 100, 15: 130}, steps=5)
    assert mgdl == [0, 100, 110, 120, 130]
    assert known == [False, True, True, True, True]
    assert measured == [False, True, False, False, True]


@pytest.mark.parametrize(("gap_minutes", "bridged"), [(21, True), (21.1, False)])
def test_gaps_over_21_minutes_are_masked(gap_minutes, bridged):
    _, known, _ = grid_of({0: 100, gap_minutes: 130}, steps=4)
    assert known == [bridged] * 3 + [True]


def test_jitter_at_the_edge_of_a_gap_loses_no_point():
    mgdl, _, _ = grid_of({0.1: 100, 4.9: 110, 40: 130}, steps=9)
    assert mgdl == [100, 110, 0, 0, 0, 0, 0, 0, 130]


def test_only_a_real_reading_within_two_and_a_half_minutes_is_a_target():
    times_ms = (np.array([-3, 2.5, 2.6, 13, 18]) * MINUTE_MS).astype(np.int64)
    targets = measured_at(at_minutes({0: 100, 15: 130}), times_ms)
    np.testing.assert_array_equal(targets, [np.nan, 100, np.nan, 130, np.nan])


@given(st.lists(st.integers(0, 600), min_size=1, max_size=80, unique=True), st.integers(0, 80))
def test_twins_are_thinned_alike_in_any_order_and_never_starve_the_record(seconds, split):
    rows = [(second * SECOND_MS, 100 + second) for second in seconds]
    at_once = distinct(merge_readings(Readings.of(sorted(rows))))
    in_two = distinct(
        merge_readings(merge_readings(Readings.of(rows[:split])), Readings.of(rows[split:]))
    )

    assert in_two.rows() == at_once.rows()
    assert (np.diff(at_once.time_ms) >= 30 * SECOND_MS).all()
    assert max(seconds) * SECOND_MS - at_once.time_ms[-1] <= 100 * SECOND_MS
