import pytest

from glucast.core.records import Events, Readings
from glucast.core.units import Unit
from glucast.formats import FormatError, Record
from glucast.formats.tidy import tidy_csv
from tests.support.exports import events, read, readings

ONE, TWO = "2024-03-15 12:40", "2024-03-15 12:45"


def trace(header, *values):
    rows = (f"2024-03-15 12:{minute:02};{value}" for minute, value in enumerate(values))
    return "\n".join([f"time;{header}", *rows])


def values(export):
    return [mgdl for _, mgdl in readings(export)]


@pytest.mark.parametrize(
    "text",
    [
        f"{ONE},132\n{TWO},124",
        f"My sensor\n{ONE}\t132\n{TWO}\t124",
        "15.03.2024;12:40;132\n15.03.2024;12:45;124",
        f"BG,When\n132,{ONE}\n124,{TWO}",
        f",id,time,gl\n0,7,{ONE},132\n1,8,{TWO},124",
        "Datum;Uhrzeit;Wert\n15.03.2024;12:40;132,0\n15.03.2024;12:45;124,0",
        "Date,Time,CGM\n2024-03-15 00:00:00,12:40,132\n2024-03-15 00:00:00,12:45,124",
        "date,time,,bg\n3/15/2024,0:40,PM,132\n3/15/2024,12:45,PM,124",
        "epoch|sgv\n1710506400|132\n1710506700|124",
        f"Name:Sample User,Date Range:x\nTimestamp,CGM Glucose Value (mg/dl),Serial Number\n"
        f"{TWO},124,1\n{ONE},132,1",
        f"Details,,Values\ntime,type,value\n{ONE},Glucose,132\n{TWO},glucose,124",
        f"time,glucose\n{ONE},132\ntime,glucose\n{TWO},124",
        f"time,finger stick glucose,glucose,glucose rate\n{ONE},90,132,1\n{TWO},91,124,2",
        f"time,mmol/L,mg/dL\n{ONE},7.3,132\n{TWO},6.9,124",
        f"time,type,sgv\n{ONE},sgv,132\n2024-03-15 12:42,mbg,99\n{TWO},sgv,124",
        f"Name,Birth date,time,glucose\nSample User,1950-01-01,{ONE},132\n"
        f"Sample User,1950-01-01,{TWO},124",
        f'time,glucose,note\n{ONE},132,"two\nlines"\n{TWO},124,',
        f'time,glucose,note\n{ONE},132,"stray\n{TWO},124,6 inch"',
        f'[{{"time": "{ONE}", "value": 132}}, {{"time": "{TWO}", "value": 124}}]',
    ],
)
def test_reasonable_tables_give_the_same_trace(text):
    assert readings(read(text)) == [(ONE, 132), (TWO, 124)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"time,temperature\n{ONE},37.2\n{TWO},37.1", "not recognised"),
        (f"{ONE},132,45\n{TWO},124,50", "not recognised"),
        (f"time,glucose a,glucose b\n{ONE},132,99", "columns 2 and 3 could both"),
        (f"time,mmol/L\n{ONE},5,6\n{TWO},5,4", "decimal comma"),
        (f",temperature\n{ONE},37.2\n{TWO},37.1", "not recognised"),
        (f"time,value,unit\n{ONE},72,bpm", "neither mg/dL nor mmol/L"),
        (f"time,Glycémie (g/L)\n{ONE},1.32", "g/L; multiply"),
        (trace("glucose", 5.5, 22.5, 130, 140, 150), "mix mg/dL and mmol/L"),
        ("time,glucose\n", "no rows"),
        ("\n \n", "empty"),
    ],
)
def test_a_table_that_would_need_a_guess_is_refused(text, cause):
    with pytest.raises(FormatError, match=cause):
        read(text)


def test_out_of_range_words_are_kept_and_other_text_is_counted():
    export = read(trace("glucose", "LO", "High", "<40", "> 400", "<180", "", 5, 2000, 99, 98, 97))
    assert values(export) == [39, 401, 39, 401, 99, 98, 97]
    assert sorted(export.skipped.values()) == [1, 1, 1, 1]


@pytest.mark.parametrize(
    "text",
    [
        trace("Glucose [mmol/l]", 5, 10),
        trace("glucose", "5 mmol/L", "180.2 mg/dL"),
        trace("glucose;unit", "5;mmol/L", "180,2;mg/dL"),
        trace("glucose\n;mmol/L", 5, 10),
    ],
)
def test_the_unit_is_taken_from_wherever_the_file_states_it(text):
    assert values(read(text)) == [90.1, 180.2]


def test_values_that_can_only_be_mmol_are_read_so_with_a_note():
    export = read(trace("glucose", "5,5", "22,2", "5,0"))
    assert values(export) == [99.1, 400, 90.1]
    assert "mmol/L" in export.notes[0]


@pytest.mark.parametrize(
    "text", [trace("glucose", 5, 10), trace("glucose", 22.5, 25), trace("mg/dL", 5.5, 6)]
)
def test_a_doubtful_unit_is_asked_for(text):
    with pytest.raises(FormatError, match="--unit mmol/L"):
        read(text)
    assert min(values(read(text, unit=Unit.MMOL))) > 90


def test_event_columns_are_read_and_derived_ones_are_not():
    text = f'time,cgm,Bolus (U),Carbs (g),steps,insulin on board\n{ONE},132,"1,5",0,"1,200",3'
    assert events(read(text)) == [("12:40", "bolus", 1.5), ("12:40", "steps", 1200)]


def test_names_keep_people_apart_but_are_not_kept():
    export = read(f"patient,time,glucose\nSample User,{ONE},132\nOther User,{ONE},99")
    assert [readings(export, person) for person in ("person-1", "person-2")] == [
        [(ONE, 132)],
        [(ONE, 99)],
    ]


def test_a_bare_id_names_people_when_it_or_the_time_repeats():
    assert list(read(f"id,time,gl\nA,{ONE},132\nA,{TWO},124\nB,{TWO},99").people) == ["A", "B"]
    assert list(read(f"id,time,gl\nA,{ONE},132\nB,{ONE},99").people) == ["A", "B"]


def test_patient_ids_round_trip_and_cannot_run_as_formulas():
    ids = ["007", "=1+1", "-5", "@x", "'=y", 'a,"b"', "a;b", "Zoë B", "1e5"]
    record = Record(Readings.of([(1_710_506_400_123, 99.5)]), Events.of())
    text = "".join(tidy_csv(dict.fromkeys(ids, record)))

    assert "2024-03-15T12:40:00.123Z,glucose,99.5,'=1+1\n" in text
    assert not any(f",{start}" in text for start in "=+-@")
    assert list(read(text).people) == ids
