"""Clarity's times follow the phone, and its transmitter time does not."""

from datetime import datetime, timedelta

import pytest

from tests.support.exports import events, read, readings

HEADER = (
    "Index,Timestamp (YYYY-MM-DDThh:mm:ss),Event Type,Event Subtype,Patient Info,Device Info,"
    "Source Device ID,Glucose Value (mg/dL),Insulin Value (u),Carb Value (grams),Duration,"
    "Rate (mg/dL/min),Transmitter Time (Long Integer),Transmitter ID"
)
START, ROWS = datetime(2024, 6, 1, 8), range(300)
TRUE = [(f"{START + timedelta(minutes=5 * n):%F %H:%M}", 60 + n) for n in ROWS]


def export(hours_ahead, transmitter=lambda n: f"{500_000 + 300 * n},A", others=()):
    times = [START + timedelta(minutes=5 * n, hours=hours_ahead(n)) for n in ROWS]
    rows = [f"1,{times[n]:%FT%T},EGV,,,,,{60 + n},,,,,{transmitter(n)}" for n in ROWS]
    return read("\n".join([HEADER, *sorted([*rows, *others])]))


@pytest.mark.parametrize("hours", [-9, -3.5, -1, 1, 5.75])
def test_a_trip_and_back_gives_every_reading_its_true_time(hours):
    trip = export(lambda n: hours * (20 <= n < 280))
    assert readings(trip) == TRUE
    assert "260 readings were moved" in trip.notes[0]


def test_a_trip_outlasts_a_transmitter_and_takes_its_doses_along():
    trip = export(
        lambda n: -(20 <= n < 280),
        lambda n: f"{500_000 + 300 * n},A" if n < 100 else f"{300 * n},B",
        ["1,2024-06-01T19:01:00,Insulin,Fast-Acting,,,,,4,,,,,"],
    )
    assert (readings(trip), events(trip)) == (TRUE, [("20:01", "bolus", 4)])


def test_a_trip_one_way_keeps_the_clock_of_most_readings():
    assert readings(export(lambda n: -2 * (n >= 250))) == TRUE
    assert readings(export(lambda n: 2 * (n < 50))) == TRUE


@pytest.mark.parametrize("period", [1, 24, 200])
def test_a_counter_that_starts_again_is_no_trip(period):
    same = export(lambda _: 0, lambda n: f"{300 * (n % period)},A")
    assert (readings(same), same.notes) == (TRUE, ())
