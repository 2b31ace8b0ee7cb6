"""The apps that cannot be run here, by the requests that they send."""

import gzip
import json
import re
from datetime import datetime
from pathlib import Path

import pytest

from glucast.engine.times import to_ms
from tests.support.exports import SAMPLES

UPLOADS = SAMPLES / "uploads"
EXPECTED = json.loads((SAMPLES / "expected.json").read_text())["files"]
DEVICE_STATUSES = sorted((Path(__file__).parent / "samples").iterdir())


@pytest.fixture(autouse=True)
def _just_after_the_samples(service):
    service.clock.now_ms = to_ms(datetime.fromisoformat("2024-03-15T12:05:00Z"))


def sample(name):
    return json.loads((UPLOADS / name).read_text())


@pytest.mark.parametrize("times", [1, 2])
@pytest.mark.parametrize("path", sorted(UPLOADS.iterdir()), ids=lambda path: path.name)
def test_each_sample_gives_its_expected_result_however_often_it_is_sent(service, app, path, times):
    expected = EXPECTED[f"uploads/{path.name}"]
    method, url = expected["request"].replace("<plain secret>", app.token).split()
    body = path.read_bytes()
    zipped = path.suffix == ".gz"
    sent = json.loads(gzip.decompress(body) if zipped else body)

    for _ in range(times):
        # An iterator is sent in chunks, with no Content-Length.
        content, headers = (iter([body]), {"content-encoding": "gzip"}) if zipped else (body, {})
        reply = app.request(method, service.url + url, content=content, headers=headers)
        assert reply.status_code == 200

    answers = reply.json() if method == "POST" else [reply.json()]
    assert len(answers) == (len(sent) if isinstance(sent, list) else 1)
    assert all(re.fullmatch("[0-9a-f]{24}", answer["_id"]) for answer in answers)
    assert "entries" not in url or all(answer["dateString"] for answer in answers)
    assert sum("rejected" in answer for answer in answers) == expected.get("error_codes", 0)
    readings = app.native("/readings")
    assert len(readings) == expected["cgm_readings"]
    for end, reading in zip(("first", "last"), readings[:1] + readings[-1:], strict=False):
        assert reading["time"][:19] == expected[end]["utc"][:19]
        assert reading["value"] == expected[end]["mgdl"]
    service.clock.advance(120)  # past Trio's planned carbs
    kinds = [kind for kind, _ in app.events()]
    assert kinds.count("bolus") + kinds.count("long_acting") == expected["insulin_records"]
    assert kinds.count("carbs") == expected["carb_records"]
    assert kinds.count("basal_rate") == expected["basal_records"]


@pytest.mark.parametrize("path", DEVICE_STATUSES, ids=lambda path: path.name)
def test_a_device_status_is_accepted_and_leaves_nothing(service, app, path):
    keys = set(service.redis.keys("*}:*:*"))
    (answer,) = app.ok("POST", "devicestatus", json.loads(path.read_text()))
    assert len(answer["_id"]) == 24
    assert set(service.redis.keys("*}:*:*")) == keys
    assert app.ok("GET", "entries") == []  # Loop's holds predicted glucose


def test_loop_edits_and_deletes_carbs_by_the_id_it_was_given(app):
    (saved,) = app.ok("POST", "treatments", sample("loop_carbs.json"))
    app.ok("PUT", "treatments", sample("loop_carbs_edit.json") | {"_id": saved["_id"]})
    assert app.events() == [("carbs", 30)]
    assert [each["carbs"] for each in app.ok("GET", "treatments")] == [30]

    assert app.ok("DELETE", f"treatments/{saved['_id']}")["deletedCount"] == 1
    assert app.events() == app.ok("GET", "treatments") == []


def test_loop_replaces_a_dose_by_posting_it_again(app):
    bolus = sample("loop_doses.json")[0]
    first, second = (app.ok("POST", "treatments", [bolus | {"insulin": u}]) for u in (4.5, 2))
    assert first[0]["_id"] == second[0]["_id"]
    assert app.events() == [("bolus", 2)]


def test_loop_deletes_an_override_by_its_uuid(app):
    (override,) = sample("loop_override.json")
    (saved,) = app.ok("POST", "treatments", [override])
    assert saved["identifier"] == override["_id"]
    assert app.ok("DELETE", f"treatments/{override['_id']}")["deletedCount"] == 1
    assert app.ok("GET", "treatments") == []


def test_xdrip_finds_a_treatment_by_uuid_and_deletes_it(app):
    treatment = sample("xdrip_treatment.json")
    app.ok("PUT", "treatments", treatment)
    app.ok("POST", "treatments", app.treatment(1, carbs=10))
    (found,) = app.ok("GET", f"treatments.json?find[uuid]={treatment['uuid']}")
    app.ok("DELETE", f"treatments/{found['_id']}")
    assert app.events() == [("carbs", 10)]


def test_xdrips_heart_rate_becomes_an_event(app):
    answers = app.ok("POST", "activity", [{"bpm": 900}, *sample("xdrip_activity.json")])
    assert ["rejected" in answer for answer in answers] == [True, False]
    assert app.events() == [("heart_rate", 74)]


def test_juggluco_keeps_two_treatments_of_one_time_and_type(app):
    for name in ("insulin", "carbs"):
        treatment = sample(f"juggluco_treatment_{name}.json")
        assert app.ok("DELETE", f"treatments/{treatment['_id']}")["deletedCount"] == 0
        app.ok("PUT", "treatments", treatment)
    assert app.events() == [("long_acting", 18), ("carbs", 45)]


def test_trio_deletes_all_planned_carbs_that_share_an_id(service, app):
    treatments = sample("trio_treatments.json")
    app.ok("POST", "treatments.json", treatments)
    deleted = app.ok("DELETE", f"treatments.json?find[id][$eq]={treatments[-1]['id']}")
    assert deleted["deletedCount"] == 2
    app.ok("DELETE", "treatments.json?find[created_at][$eq]=2024-03-15T11:46:00.000Z")
    service.clock.advance(120)
    assert app.events() == [("carbs", 45), ("bolus", 0.3), ("basal_rate", 0)]


@pytest.mark.parametrize("rounded", ["203", "204"])
def test_trio_deletes_one_reading_by_id_or_time(app, rounded):
    entries = sample("trio_entries.json")
    app.ok("POST", "entries.json", entries)
    query = (
        f"find[$or][0][id][$eq]={entries[0]['id']}"
        f"&find[$or][1][dateString][$eq]=2024-03-15T11:50:17.{rounded}Z"
    )
    assert app.ok("DELETE", f"entries.json?{query}")["deletedCount"] == 1
    assert app.sgvs() == [124, 132]
    assert app.native("/forecast")["current"]["value"] == 124


def test_trio_never_reads_back_carbs_that_it_excludes(app):
    app.ok("POST", "treatments.json", sample("trio_treatments.json") + sample("loop_doses.json"))
    others = [app.treatment(3, carbs=12, enteredBy="parent"), app.treatment(2, carbs=0, insulin=1)]
    app.ok("POST", "treatments", [*others, app.treatment(1, carbs=9, enteredBy="loop://iPhone")])
    query = (
        "find[carbs][$exists]=true&find[$and][0][enteredBy][$ne]=Trio"
        "&find[$and][1][enteredBy][$ne]=loop://iPhone&find[created_at][$gt]=2024-03-15T11:00:00.000Z"
    )
    assert [each["carbs"] for each in app.ok("GET", f"treatments.json?{query}")] == [12]
