"""Other languages, units and rows of the layouts than their samples have."""

import pytest

from glucast.formats import DateOrder, FormatError
from tests.support.exports import contents, events, more_text, read, readings, zipped

TITLE = "Nom:Sample Person,Plage de dates:19/05/2025 - 01/06/2025\n"
NOON = "01/06/2025 12:00"


def values(export):
    return [mgdl for _, mgdl in readings(export)]


def with_header(name, line, header):
    lines = more_text(name).splitlines()
    return "\n".join([*lines[:line], header, *lines[line + 1 :]])


@pytest.mark.parametrize(
    ("unit", "cells"), [("mg/dl", ("1.0", "90.1", "2001.0")), ("mmol/l", ('"0,1"', 5, "111.1"))]
)
def test_glookos_markers_are_low_and_high_in_any_language_and_unit(unit, cells):
    rows = "".join(f"01/06/2025 12:{n}0,{cell},X\n" for n, cell in enumerate(cells))
    export = read(f"{TITLE}Horodatage,Valeur MCG ({unit}),Numéro de série\n{rows}")
    assert (values(export), readings(export)[0][0]) == ([39, 90.1, 401], "2025-06-01 12:00")


@pytest.mark.parametrize(
    ("header", "row", "found"),
    [
        ("a,b,c (mmol/l),d (g),e,f (U),g,h,i", "N,7,30,10,4,,,X", [("bolus", 4), ("carbs", 30)]),
        ("a,b,c (mg/dl),d (BE),e,f (E),g,h,i", "N,0,3,10,4,,,X", [("bolus", 4)]),
        ("a,b,c,d (%),e,f (U),g", "Planifié,30,,0.8,,X", [("basal_rate", 0.8)]),
        ("a,b,c,d (%),e,f (U),g", "Automated,5,,,0.1,X", [("basal_rate", 1.2)]),
        ("a,b,c,d (%),e,f (U),g", "Suspendu,30,,,,X", [("basal_rate", 0)]),
        ("a,Glucides (g)", "30", [("carbs", 30)]),
        ("a,b,Glucides (g),d,e,f,g,h", "Pain,30,5,5,200,1,1", [("carbs", 30)]),
        ("a,Nom,Valeur,Type d'insuline", "Tresiba,18,", [("long_acting", 18)]),
        ("a,Nom,Valeur,Type d'insuline", "Fiasp,4,", [("bolus", 4)]),
        ("a,Nom,Valeur,Type d'insuline", "NovoMix 30,20,", []),
        ("a,Nom,Valeur,Type de médicament", "Metformine,500,", []),
        ("a,Bolus total (U),Insuline totale (U),Basal total (U),e", "21,40,19,X", []),
        ("a,Glycémie (mg/dl),Manuel,d", "77,M,X", []),
    ],
)
def test_a_glooko_table_is_told_by_its_shape(header, row, found):
    export = read(f"{TITLE}{header}\n{NOON},{row}")
    assert (readings(export), [event[1:] for event in events(export)]) == ([], found)


@pytest.mark.parametrize("name", ["glooko_bolus_de.csv", "glooko_cgm_low_high_en.csv"])
def test_glooko_reads_without_its_title_and_pasted_twice(name):
    text = more_text(name)
    assert contents(read(text.partition("\n")[2])) == contents(read(text))
    assert contents(read(text + text)) == contents(read(text))


def test_a_table_that_only_resembles_glookos_keeps_all_its_columns():
    title = "Patient: X,Period: 2025-06-01 - 2025-06-14\n"
    export = read(
        f"{title}timestamp,bg (mg/dL),carbs input,insulin delivered\n{NOON},99,30,4",
        date_order=DateOrder.DMY,
    )
    assert (values(export), len(events(export))) == ([99], 2)


def test_tandem_reads_in_mmol_under_titles_and_past_an_unknown_section():
    text = (
        "Pump,t:slim X2\nSoftware,7.8\n\n"
        "DeviceType,SerialNumber,Description,EventDateTime,Readings (mmol/L)\n"
        "t,1,EGV,2025-05-19T11:02:33,5\nt,1,BG,2025-05-19T11:04:00,12,\n\n"
        "Type,EventDateTime,Setting\nx,2025-05-19T11:09:00,110\n"
    )
    export = read(text)
    assert (values(export), sum(export.skipped.values())) == ([90.1], 2)
    assert 'ignored columns that hold numbers: "Setting"' in export.notes


def test_tandem_without_its_descriptions_keeps_the_pumps_entries_out():
    text = more_text("tandem_source_sections.csv")
    cut = text.replace("Description,", "").replace("EGV,", "").replace(",BG,", ",")
    assert contents(read(cut)) == contents(read(text))


def test_the_kinds_of_row_that_a_layout_leaves_out_are_named():
    assert "StepCountMeasurement" in read(more_text("nutrisense.csv")).notes[-1]


def test_danish_mysugr_reads_by_position():
    names = [f"k{n}" for n in range(25)]
    names[3], names[11], names[21] = "Blodsukker (mmol/L)", "Kulhydrat (Gram)", "HbA1c"
    row = ["14-02-2021", "12.40.00", "", '"5,0"', "", "18", "", '"2,5"', "1", "", "", "40"]
    export = read(",".join(names) + "\n" + ",".join(row + [""] * 13))
    assert readings(export) == [("2021-02-14 12:40", 90.1)]
    assert {event[1:] for event in events(export)} == {
        ("bolus", 3.5),
        ("long_acting", 18),
        ("carbs", 40),
    }


@pytest.mark.parametrize(
    ("name", "line", "header"),
    [
        (
            "diasend_insulin_sheet.csv",
            0,
            "Tid,Basaldos (E/h),Bolustyp,Bolusvolym (E),a,b,Längd (min),Kolhydrater(g),c",
        ),
        ("mylife_de.csv", 0, "Day;Date;Time;Event;Value;Unit;Information;Note"),
        (
            "libreview_2018_meter_timestamp.csv",
            2,
            "Aika,Tyyppi,Historia(mg/dL),Skannaus(mg/dL)," + ",".join("abcdefghijklmn"),
        ),
    ],
)
def test_a_translated_header_changes_nothing(name, line, header):
    assert contents(read(with_header(name, line, header))) == contents(read(more_text(name)))


def test_camaps_takes_its_unit_and_date_order_from_the_file():
    text = "Glucose_concentration *****\nTime  conc\n(dd/mm/yyyy hh:mm)  (mg/dL)\n"
    assert readings(read(f"{text}{NOON}\t99.5")) == [("2025-06-01 12:00", 99.5)]


def test_cgmanalyzer_without_a_unit_and_with_zeros_reads_as_mmol():
    rows = "".join(f'"2016:06:24:10:0{n}",{cell}\n' for n, cell in enumerate((0, 0, 5.5, 5)))
    assert values(read(f'"timeStamp","glucoseValue"\n{rows}')) == [99.1, 90.1]


def test_an_english_ipro_file_is_not_told_to_export_in_english():
    header = "Index,Date,Time,BG Reading (mg/dL),ISIG Value,Sensor Glucose (mg/dL)"
    export = read(f"{header}\n1,2018/08/01,12:00:00,,20.1,132")
    assert values(export) == [132]
    assert "English" not in str(export.notes)


def health(*records):
    lines = (
        f'<Record type="HKQuantityTypeIdentifier{kind}" sourceName="{source}" unit="{unit}" '
        f'startDate="2025-05-19 12:{minute:02}:00 +0200" value="{value}"/>'
        for kind, unit, source, minute, value in records
    )
    return f"<!DOCTYPE HealthData [<!ATTLIST a b>>]><HealthData>{''.join(lines)}</HealthData>"


GLUCOSE = ("BloodGlucose", "mg/dL")


def test_apple_health_keeps_the_sensor_unless_told_another_source():
    text = health((*GLUCOSE, "G7", 0, 100), (*GLUCOSE, "Contour", 2, 180), (*GLUCOSE, "G7", 5, 104))
    export = read(zipped({"eksport.xml": text, "ecg.csv": f"time,value\n{NOON},99"}))
    assert readings(export) == [("2025-05-19 10:00", 100), ("2025-05-19 10:05", 104)]
    assert "Contour" in export.notes[0]
    assert values(read(text, sensor_rows=("sourceName=Contour",))) == [180]


def test_apple_health_counts_steps_once_and_no_amount_in_another_unit():
    steps = ("StepCount", "count")
    text = health(
        (*steps, "Phone", 1, 480),
        (*steps, "Watch", 2, 500),
        ("DietaryCarbohydrates", "oz", "", 3, 2),
    )
    assert events(read(text)) == [("10:02", "steps", 500)]


def test_apple_health_cut_short_is_refused():
    with pytest.raises(FormatError, match="cut short"):
        read(more_text("apple_health_export.xml")[:5_000])
