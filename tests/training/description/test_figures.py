import numpy as np
import pytest
from scipy.signal import lfilter

from glucast_training.description.figures import describe_person
from tests.support.toy_evaluation import person_with


def test_intervals_and_gaps_are_counted_apart():
    figures = describe_person(person_with([100] * 6, [0, 5, 10, 25, 145, 150]))
    assert [count for count in figures["intervals"].values() if count] == [3, 1]
    assert figures["gaps"] == {"up to 1 h": 0, "1 to 6 h": 1, "6 to 24 h": 0, "longer": 0}
    assert (figures["days"], figures["longest_gap_hours"]) == (pytest.approx(30 / 1440), 2)


def test_a_burst_of_scans_does_not_count_extra_in_time_in_range():
    person = person_with([60] * 15 + [120] * 3, [*range(15), 15, 30, 45])
    figures = describe_person(person)
    assert figures["time_in_range"]["54 to 69"] == pytest.approx(0.25)
    assert figures["mean_mgdl"] == pytest.approx(105)


def test_acf_and_pacf_recover_a_known_process_through_gaps():
    random = np.random.default_rng(0)
    mgdl = 150 + lfilter([1], [1, -1.2, 0.4], random.normal(0, 8, 5_000))
    kept = np.flatnonzero(random.random(5_000) > 0.05)
    figures = describe_person(person_with(mgdl[kept], 15 * kept))
    assert figures["acf"][0] == pytest.approx(1.2 / 1.4, abs=0.02)
    assert figures["pacf"][:4] == pytest.approx([1.2 / 1.4, -0.4, 0, 0], abs=0.05)
