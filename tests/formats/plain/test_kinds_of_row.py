"""A plain table's rows are the sensor's only on evidence, and the options settle the rest."""

import math
import random
import re
from datetime import datetime, timedelta

import pytest

from glucast.formats import FormatError
from tests.support.exports import events, read, readings

START = datetime(2024, 3, 15, 12)


def at(minutes):
    return f"{START + timedelta(minutes=minutes):%F %H:%M}"


TRACE = [(at(5 * n), round(130 + 40 * math.sin(n / 6))) for n in range(30)]


def table(header, label="A", *other_rows):
    labels = label if callable(label) else lambda _: label
    rows = (f"{time},{mgdl},{labels(n)}" for n, (time, mgdl) in enumerate(TRACE))
    return "\n".join([header, *rows, *other_rows])


@pytest.mark.parametrize("header", ["time,glucose,class", "time,glucose,zq", "time,value,zq"])
@pytest.mark.parametrize(
    "other", [f"{at(12)},150,B", f"{at(20)},400,B", f"{at(719)},806,B"], ids=lambda row: row[11:]
)
def test_rows_off_the_trace_stop_the_reading_until_the_option_settles_it(header, other):
    text, name = table(header, "A", other), header.rpartition(",")[2]
    with pytest.raises(FormatError, match=f'"{name}" has "A", "B".*--sensor-rows {name}=VALUE'):
        read(text)
    export = read(text, sensor_rows=(f"{name.upper()}=a",))
    assert (readings(export), sum(export.skipped.values())) == (TRACE, 1)


def test_the_option_can_take_several_kinds_or_all():
    text = table("time,glucose,class", "1.0", f"{at(12)},150,2", f"{at(17)},151,3")
    assert len(readings(read(text, sensor_rows=("class=1", "class=2")))) == 31
    assert len(readings(read(text, sensor_rows=("class=*",)))) == 32
    with pytest.raises(FormatError, match=r'none of the rows.*"1.0", "2", "3"'):
        read(text, sensor_rows=("class=4",))


def test_an_unknown_kind_is_found_however_far_down_it_is():
    rows = [f"{at(5 * n)},120,A" for n in range(400)]
    with pytest.raises(FormatError, match="cannot tell which rows"):
        read("\n".join(["time,glucose,zq", *rows, f"{at(12)},300,B"]))


@pytest.mark.parametrize("header", ["time,value,class", "time,value,name", "time,value,zq"])
def test_rows_that_name_the_sensor_are_kept_and_the_others_named(header):
    export = read(table(header, "GlucoseMeasurement", f"{at(150)},97,StepCount"))
    assert readings(export) == TRACE
    assert any('left out the rows with "StepCount"' in note for note in export.notes)


@pytest.mark.parametrize("header", ["time,value,class", "time,value,zq"])
def test_a_bare_value_of_something_else_is_not_glucose(header):
    with pytest.raises(FormatError, match="HeartRate"):
        read(table(header, "HeartRate"))


def test_an_unknown_type_is_asked_about_and_events_survive_the_answer():
    text = table("time,value,type", "X1", f"{at(3)},4,bolus")
    with pytest.raises(FormatError, match="--sensor-rows type=VALUE"):
        read(text)
    export = read(text, sensor_rows=("type=X1",))
    assert (readings(export), events(export)) == (TRACE, [("12:03", "bolus", 4)])


def test_a_bare_value_must_look_like_a_sensors():
    steps = "time,value\n" + "\n".join(f"{at(5 * n)},{n * 90}" for n in range(20))
    with pytest.raises(FormatError, match="--column glucose=value"):
        read(steps)
    assert len(readings(read(steps, columns=("glucose=value",)))) == 11
    assert "check that it is" in read(table("time,value,", "")).notes[-1]


@pytest.mark.parametrize(
    ("name", "label"),
    [
        ("event", lambda n: "walk" if n == 7 else ""),
        ("phase", lambda n: "run-in" if n < 12 else "trial"),
        ("period", lambda n: "abc"[n % 3]),
        ("event", lambda n: "calibration asked for" if n == 7 else ""),
        ("uuid", lambda n: f"x{n}"),
    ],
)
def test_words_that_annotate_a_trace_lose_no_reading(name, label):
    assert readings(read(table(f"time,glucose,{name}", label))) == TRACE


def test_a_meter_is_told_by_a_note_which_is_not_repeated():
    export = read(table("time,glucose,note", "", f"{at(12)},190,fingerstick at Ann's"))
    assert (readings(export), sum(export.skipped.values())) == (TRACE, 1)
    assert "Ann" not in str(export.notes)


def test_the_columns_used_and_the_ignored_numbers_are_reported():
    rows = [f"{at(5 * n)},120,,,x" for n in range(400)]
    export = read("\n".join(["when,sgv,Pen dose,carbs,tag", *rows, f"{at(3)},,12,40,x"]))
    assert export.notes == (
        'columns used: "when" as time, "sgv" as glucose, "carbs" as carbs',
        'ignored columns that hold numbers: "Pen dose"',
    )


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("Wann,Pitoisuus,Annos", ("glucose=pitoisuus", "bolus=Annos")),
        ("a,b,c", ("time=1", "glucose=2", "bolus=3")),
        ("", ("time=1", "glucose=2", "bolus=3")),
        ("Report,,\ntime,Finger (mg/dL),bg", ("glucose=Finger (mg/dL)", "bolus=bg")),
    ],
)
def test_columns_can_be_named(header, columns):
    export = read(table(header, lambda n: 4 if n == 1 else ""), columns=columns)
    assert (readings(export), events(export)) == (TRACE, [("12:05", "bolus", 4)])


def test_naming_a_time_of_day_finds_its_date():
    text = "day,time a,time b,bg\n2024-03-15,09:00,12:40,132"
    with pytest.raises(FormatError, match="--column time=2 or --column time=3"):
        read(text)
    assert readings(read(text, columns=("time=time b",))) == [("2024-03-15 12:40", 132)]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"columns": ("glucose=sugar",)}, 'no column is named "sugar"; the columns are "time"'),
        ({"sensor_rows": ("kind=A",)}, 'no column is named "kind"'),
        ({"columns": ("sugar=glucose",)}, "the roles are time"),
        ({"columns": ("glucose",)}, "--column glucose=NAME"),
        ({"sensor_rows": ("A",), "option_style": "query"}, "?sensor_rows=COLUMN=VALUE"),
    ],
)
def test_an_option_that_does_not_fit_is_refused(options, cause):
    with pytest.raises(FormatError, match=re.escape(cause)):
        read(table("time,glucose,class"), **options)


@pytest.mark.parametrize("seed", range(150))
def test_unknown_rows_and_columns_never_come_back_as_glucose_unreported(seed):
    chance = random.Random(seed)

    def word():
        return "".join(chance.choices("bdfjqvwxz", k=6))

    kind = chance.choice(["type", "class", "event", "source", "device", word()])
    sensor = chance.choice(["cgm", "EGV", "", word()])
    numeric, others = [word() for _ in range(chance.randrange(3))], [word(), word()]
    rows = [(time, mgdl, sensor) for time, mgdl in TRACE]
    # Halves mark the strangers, which can be anywhere: on the sensor's beat and level too.
    rows += [
        (at(chance.randrange(-60, 300)), chance.randrange(40, 400) + 0.5, chance.choice(others))
        for _ in range(chance.choice([1, 3, 40]))
    ]
    header = ["time", chance.choice(["glucose", "value", "Value (mg/dL)", "bg"]), kind, *numeric]
    rows = [(*row, *(chance.randrange(40, 400) + 0.25 for _ in numeric)) for row in rows]
    order = chance.sample(range(len(header)), len(header))
    lines = [header, *chance.choice([list, sorted])(rows)]
    text = "\n".join(",".join(str(row[column]) for column in order) for row in lines)

    try:
        export = read(text)
    except FormatError as error:
        assert f'the column "{kind}"' in str(error)  # noqa: PT017
        export = read(text, sensor_rows=(f"{kind}={sensor}",))
        assert readings(export) == TRACE
    got = set(readings(export))
    assert got <= {row[:2] for row in rows}
    admitted = "".join(note for note in export.notes if note.startswith("read as the sensor's"))
    assert all(f'"{row[2]}"' in admitted for row in rows[len(TRACE) :] if row[:2] in got)
    ignored = "".join(note for note in export.notes if note.startswith("ignored"))
    assert all(name in ignored for name in numeric)
