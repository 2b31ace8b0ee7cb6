"""The commands of docs/recipes.md, on made-up files laid out as OhioT1DM and T1DiabetesGranada."""

import json
from datetime import UTC, datetime

import pytest

from glucast.core.records import EventType
from glucast_training.prepared import load_people
from tests.support.simulated_people import glucast_train, options, simulated_person
from tests.support.tiny_recipes import TINY_OPTIONS

pytestmark = pytest.mark.slow

OHIO_EVENTS = {
    EventType.BASAL_RATE: ("basal", 'ts="{0}" value="{1}"'),
    EventType.BOLUS: ("bolus", 'ts_begin="{0}" ts_end="{0}" type="normal" dose="{1}"'),
    EventType.CARBS: ("meal", 'ts="{0}" type="Lunch" carbs="{1}"'),
    EventType.STEPS: ("basis_steps", 'ts="{0}" value="{1}"'),
}


def clock(time_ms, style):
    return datetime.fromtimestamp(time_ms / 1000, UTC).strftime(style)


def ohio_section(tag, attributes, rows):
    stamped = (attributes.format(clock(row[0], "%d-%m-%Y %H:%M:%S"), row[-1]) for row in rows)
    return f"<{tag}>{''.join(f'<event {each}/>' for each in stamped)}</{tag}>"


def write_ohio(root):
    """Each person has a training file and a later testing file, in folders by release."""
    for number in (1, 2, 3):
        person = simulated_person(number, days=6)
        cut_ms = person.readings.time_ms[-300]
        for folder, word, is_later in (("train", "training", False), ("test", "testing", True)):
            readings, events = (
                each[(each.time_ms >= cut_ms) == is_later]
                for each in (person.readings, person.events)
            )
            sections = [ohio_section("glucose_level", 'ts="{0}" value="{1:.0f}"', readings.rows())]
            sections += [
                ohio_section(*layout, events.of_type(kind).rows())
                for kind, layout in OHIO_EVENTS.items()
            ]
            file = root / ("2018" if number < 3 else "2020") / folder / f"90{number}-ws-{word}.xml"
            file.parent.mkdir(parents=True, exist_ok=True)
            head = f'<patient id="90{number}" weight="99" insulin_type="Humalog">'
            file.write_text("\n".join([head, *sections, "</patient>"]))
    return root, "America/New_York"


def write_granada(root):
    lines = ["Patient_ID,Measurement_date,Measurement_time,Measurement"]
    for number in (1, 2, 3):
        lines += [
            f"LIB00000{number},{clock(time_ms, '%Y-%m-%d,%H:%M:%S')},{mgdl:.0f}"
            for time_ms, mgdl in simulated_person(number, 6, every_minutes=15).readings.rows()
        ]
    (root / "Glucose_measurements.csv").write_text("\n".join(lines) + "\n")
    return root / "Glucose_measurements.csv", "Europe/Madrid"


@pytest.mark.parametrize(("write", "event_types"), [(write_ohio, 4), (write_granada, 0)])
def test_every_recipe_can_be_fitted_and_scored(write, event_types, tmp_path):
    (tmp_path / "download").mkdir()
    source, zone = write(tmp_path / "download")
    data = tmp_path / "prepared"
    glucast_train("prepare", source, "--tz", zone, "--out", data)
    people = load_people(data)
    assert sorted(person.split for person in people) == ["test", "train", "validation"]
    assert {len(set(person.events.type)) for person in people} == {event_types}

    models = []
    for name, tiny in TINY_OPTIONS.items():
        glucast_train("fit", name, "--data", data, "--out", tmp_path / name, *options(**tiny))
        models += ["--model", tmp_path / name]
    models += ["--baseline-windows", 0]
    glucast_train("evaluate", "--data", data, *models, "--out", tmp_path / "report")
    report = json.loads((tmp_path / "report/report.json").read_text())
    assert set(report["risk"]) == {"peralta"}
    assert set(TINY_OPTIONS) - set(report["accuracy"]) == {"peralta"}
