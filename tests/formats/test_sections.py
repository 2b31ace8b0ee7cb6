"""Files with a second header: sections, and exports pasted together."""

import pytest

from glucast.core.units import Unit
from glucast.formats import FormatError
from tests.support.exports import contents, events, read, readings, sample_text

ONE, TWO, LATER = "2024-03-15 12:40", "2024-03-15 12:45", "2024-03-15 13:00"
FIRST, TRACE = f"time,cgm (mg/dL)\n{ONE},132\n{TWO},124\n", [(ONE, 132), (TWO, 124)]


@pytest.mark.parametrize(
    "text",
    [
        f"{FIRST}\ntime,carbs\n{LATER},45",
        f"{FIRST}Meals\ncarbs,bolus,Date\n45,,{LATER}",
        f"time,carbs\n{LATER},45\n{FIRST}",
        f"{ONE},132\n{TWO},124\ntime,carbs\n{LATER},45",
        f"{FIRST}time,carbs\ntime,weight\n{ONE},80\ntime,carbs\n{LATER},45",
    ],
)
def test_each_section_is_read_under_its_own_header(text):
    export = read(text)
    assert (readings(export), events(export)) == (TRACE, [("13:00", "carbs", 45)])


@pytest.mark.parametrize("name", ["Meter BG (mg/dL)", "BG", "weight"])
def test_a_section_of_something_else_is_skipped_and_counted(name):
    export = read(f"{FIRST}time,{name}\n{LATER},95")
    assert (readings(export), sum(export.skipped.values())) == (TRACE, 1)


@pytest.mark.parametrize("line", ["TIME, CGM (mg/dL),", "gap,sensor off", "time changed,see note"])
def test_a_repeated_header_or_a_remark_changes_nothing(line):
    assert readings(read(f"{FIRST}{line}\n{LATER},95")) == [*TRACE, (LATER, 95)]


@pytest.mark.parametrize("header", ["time,cgm (mmol/L)", "time,cgm (mg/dL)\n,mmol/L"])
def test_a_later_section_has_its_own_unit(header):
    assert readings(read(f"{FIRST}{header}\n{LATER},21.5")) == [*TRACE, (LATER, 387.3)]


def test_a_later_section_does_not_inherit_a_unit():
    text = f"{FIRST}time,cgm\n{LATER},21.5"
    with pytest.raises(FormatError, match="further down names no unit; add --unit"):
        read(text)
    assert readings(read(text, unit=Unit.MMOL))[-1] == (LATER, 387.3)


@pytest.mark.parametrize(
    ("mgdl_name", "mmol_name"),
    [("libreview_libre3_dmy.csv", "libreview_uk_mmol.csv"),
     ("clarity_en_mgdl.csv", "clarity_en_mmol.csv")],
)  # fmt: skip
@pytest.mark.parametrize("step", [1, -1])
def test_pasted_exports_keep_their_own_units(mgdl_name, mmol_name, step):
    texts = [sample_text(mgdl_name), sample_text(mmol_name).replace("2024", "2025")]
    expected = [reading for text in texts for reading in readings(read(text))]
    assert readings(read("\n".join(texts[::step]))) == expected


def test_carelink_sections_keep_their_own_units():
    mgdl = sample_text("carelink_780g_us_comma.csv")
    empty = next(line for line in mgdl.splitlines() if line.startswith("Index"))
    assert contents(read(f"{mgdl}\n{empty.replace('mg/dL', 'mmol/L')}")) == contents(read(mgdl))


def test_libreview_exports_in_two_date_orders_are_refused():
    texts = map(sample_text, ["libreview_libre3_dmy.csv", "libreview_us_12h.csv"])
    with pytest.raises(FormatError, match="different date orders"):
        read("\n".join(texts))


@pytest.mark.parametrize(
    "name",
    [
        *("clarity_en_mgdl.csv", "libreview_uk_mmol.csv", "carelink_780g_us_comma.csv"),
        *("granada_Glucose_measurements.csv", "nightscout_entries.csv", "xdrip_sidiary.csv"),
    ],
)
def test_a_foreign_table_under_a_vendors_is_refused_but_a_copy_is_not(name):
    text = sample_text(name)
    other = f"id,time,carbs\n1,{LATER},45".replace(",", ";" if "sidiary" in name else ",")
    with pytest.raises(FormatError, match="a file of its own"):
        read(f"{text}\n{other}")
    assert contents(read(f"{text}\n{text}")) == contents(read(text))
