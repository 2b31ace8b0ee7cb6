from datetime import datetime, timedelta

import numpy as np
import pytest

from glucast.formats import DateOrder, FormatError
from tests.support.exports import BERLIN, events, read, readings, sample_text


def table(*times):
    return "time;glucose\n" + "".join(f"{time};{100 + n}\n" for n, time in enumerate(times))


@pytest.mark.parametrize(
    "time",
    [
        *("12-20-2021 23:15", "12-20-2021 11:15 PM", "20-12-2021 23:15", "20-12-2021 11:15 PM"),
        *("2021-12-20 23:15", "2021/12/20 23:15:00", "20.12.2021 23.15", "20/12/21 23:15"),
        *("12/20/21, 11:15\u202fp.m.", "20 Dec 2021 23:15", "December 20th, 2021 at 11:15pm"),
        *("20-Dez-21 23:15", "20 décembre 2021 23h15", "Mon Dec 20 23:15:00 UTC 2021"),
        *("Tue Dec 21 2021 00:15:00 GMT+0100 (CET)", "2021-12-20T18:15:00-05:00"),
        *("2021-12-20 19:45:00-03:-30", "20/12/2021 18:15 -0500", "2021-12-20t23:15:00z"),
        *("20211220T231500Z", "202112202315", "2021年12月20日 午後11:15", "23:15 20-12-2021"),
        *("1640042100", "1640042100000", "1640042100000000000", "1,640,042,100", "44550,96875"),
    ],
)
def test_every_spelling_is_one_time(time):
    assert readings(read(table(time))) == [("2021-12-20 23:15", 100)]


def test_twelve_hour_clock_has_noon_and_midnight_right():
    export = read(table("12-20-2021 12:05 AM", "12-20-2021 12:05 PM"))
    assert readings(export) == [("2021-12-20 00:05", 100), ("2021-12-20 12:05", 101)]


@pytest.mark.parametrize(
    "time", ["01-01-0001 00:00", "2021-02-30 10:00", "2021-12-20 25:00", "1.64004E+12", "40:17.0",
             "2021-12-20 23:15 IST", "300", ""],
)  # fmt: skip
def test_unusable_time_is_counted_not_guessed(time):
    export = read(table("2021-12-20 23:15", time))
    assert len(readings(export)) == 1
    assert export.skipped == {"the time is missing or unreadable": 1}


@pytest.mark.parametrize(
    ("style", "advice"), [("flag", "--date-order dmy or"), ("query", r"\?date_order=dmy or")]
)
def test_ambiguous_date_order_is_asked_for(style, advice):
    with pytest.raises(FormatError, match=f"04-03-2024.*{advice}"):
        read(sample_text("libreview_ambiguous.csv"), option_style=style)


def test_libreview_title_settles_the_date_order():
    text = sample_text("libreview_ambiguous.csv").replace("06-05-2024 09", "04-20-2024 09")
    assert readings(read(text))[0][0] == "2024-04-03 12:40"


def test_a_late_row_settles_the_order_of_the_early_ones():
    times = [f"03/04/2024 {minute // 60}:{minute % 60:02}" for minute in range(1000)]
    assert readings(read(table(*times, "03/13/2024 0:00")))[0][0] == "2024-03-04 00:00"


def test_two_digit_year_between_dashes_is_asked_for():
    with pytest.raises(FormatError, match="--date-order dmy or --date-order ymd"):
        read(table("24-03-15 12:00"))
    assert readings(read(table("24-03-15 12:00"), date_order=DateOrder.YMD))[0][0][:4] == "2024"


def test_dates_that_contradict_each_other_or_the_option_are_refused():
    with pytest.raises(FormatError, match="mix day first and month first"):
        read(table("13/04/2024 10:00", "04/14/2024 10:00"))
    with pytest.raises(FormatError, match="13/04/2024 is not a date under --date-order mdy"):
        read(table("13/04/2024 10:00"), date_order=DateOrder.MDY)


def test_a_date_alone_is_midnight_only_among_rows_with_times():
    assert readings(read(table("2024-03-15 23:55", "2024-03-16")))[1][0] == "2024-03-16 00:00"
    with pytest.raises(FormatError, match="no times of day"):
        read(table("2024-03-15", "2024-03-16"))


def test_only_wall_clock_times_need_a_zone():
    with pytest.raises(FormatError, match=r"\?tz="):
        read(table("2024-03-15 12:00"), zone=None, option_style="query")
    assert read(table("2024-03-15 12:00"), BERLIN).used_zone
    assert not read(table("2024-03-15T12:00Z"), BERLIN).used_zone


@pytest.mark.parametrize(
    "text",
    [
        "Time (UTC),glucose\n2024-03-15 11:00,100",
        "time,glucose,utc_offset\n2024-03-15 06:00,100,-05:00",
        "time,glucose,Time Zone\n2024-03-15 20:00,100,Asia/Tokyo",
        "local time,timestamp,glucose\n2024-03-15 20:00,1710500400,100",
    ],
)
def test_a_zone_stated_by_the_file_outranks_the_option(text):
    assert readings(read(text, BERLIN)) == [("2024-03-15 11:00", 100)]


def test_clarity_runs_through_the_repeated_hour_even_when_sorted_by_wall_clock():
    lines = sample_text("clarity_en_dst_fallback.csv").splitlines()
    by_wall_clock = lines[:11] + sorted(lines[11:], key=lambda line: line.split(",")[1])
    for text in ("\n".join(lines), "\n".join(by_wall_clock)):
        trace = read(text, BERLIN).people[""].readings
        assert np.diff(trace.time_ms).tolist() == [300_000] * 14
        assert trace.mgdl.tolist() == list(range(120, 90, -2))


def night(start, count, step_seconds=300):
    """Berlin's wall-clock times from a UTC start, with the glucose rising by one a row."""
    times = [
        datetime.fromisoformat(start) + timedelta(seconds=step_seconds * n) for n in range(count)
    ]
    rows = [f"{time.astimezone(BERLIN):%F %T},{100 + n}" for n, time in enumerate(times)]
    return rows, [(time.timestamp() * 1000, 100 + n) for n, time in enumerate(times)]


@pytest.mark.parametrize("arrange", [list, reversed, sorted])
@pytest.mark.parametrize("step_seconds", [60, 299, 300, 900])
@pytest.mark.parametrize("start", ["2024-10-26T23:02:00Z", "2024-03-30T23:02:00Z"])
def test_a_trace_is_unbroken_across_a_clock_change(start, step_seconds, arrange):
    rows, expected = night(start, 4 * 3600 // step_seconds, step_seconds)
    export = read("time,glucose\n" + "\n".join(arrange(rows)), BERLIN)
    assert export.people[""].readings.rows() == expected


def test_a_file_that_starts_in_the_second_pass_has_no_gap():
    rows, expected = night("2024-10-27T01:30:00Z", 12)
    assert read("\n".join(rows), BERLIN).people[""].readings.rows() == expected


def test_shuffled_rows_of_the_repeated_hour_are_skipped_not_guessed():
    times = [f"2024-10-27 02:{minute}" for minute in (30, 10, 50, 20, 40)]
    export = read(table("2024-10-27 01:55", *times), BERLIN)
    assert export.skipped == {"in the repeated daylight-saving hour, in no order": 5}


def test_a_dose_in_the_repeated_hour_follows_the_readings_beside_it():
    rows, _ = night("2024-10-26T23:50:00Z", 30)
    rows[4] += ",1"
    rows[16] += ",2"
    export = read("time,glucose,bolus\n" + "\n".join(rows), BERLIN)
    assert events(export) == [("00:10", "bolus", 1), ("01:10", "bolus", 2)]
