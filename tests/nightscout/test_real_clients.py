"""The published clients, against the running service. They are given no other address."""

import asyncio
from datetime import UTC, datetime

import py_nightscout
import pytest
from aiohttp import ClientResponseError
from tconnectsync.api.common import ApiException
from tconnectsync.nightscout import NightscoutApi
from tconnectsync.parser.nightscout import NightscoutEntry


@pytest.fixture
def pump(service, app, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    return NightscoutApi(f"{service.url}/", app.token)


def berlin(clock):
    """As tconnectsync writes a time. The service's clock stands at 13:00 there."""
    return f"2026-03-15 {clock}:00+01:00"


@pytest.mark.parametrize("prefix", ["", "token="])
def test_py_nightscout_reads_every_collection(service, app, prefix):
    service.post_values(132, 124, ending_minutes_ago=5)
    app.ok("POST", "entries", app.entry(0, 113, direction="FortyFiveDown", device="share2"))
    app.ok("POST", "treatments", app.treatment(3, carbs=45, timestamp=service.ago(3)))
    api = py_nightscout.Api(service.url, api_secret=prefix + app.token)

    sgvs = asyncio.run(api.get_sgvs())

    assert [(each.sgv, each.delta) for each in sgvs] == [(113, -11), (124, -8), (132, 0)]
    assert sgvs[0].date == datetime(2026, 3, 15, 12, tzinfo=UTC)
    assert (sgvs[0].direction, sgvs[0].device) == ("FortyFiveDown", "share2")
    assert asyncio.run(api.get_server_status()).status == "ok"
    assert [(each.carbs, each.insulin) for each in asyncio.run(api.get_treatments())] == [
        (45, None)
    ]
    assert asyncio.run(api.get_profiles()).profile_definitions == []
    assert asyncio.run(api.get_latest_devices_status()) == {}


def test_both_clients_see_a_wrong_secret_as_401(service, pump):
    with pytest.raises(ClientResponseError, match="401"):
        asyncio.run(py_nightscout.Api(service.url, api_secret="wrong").get_sgvs())
    pump.secret = "wrong"
    with pytest.raises(ApiException, match="401"):
        pump.upload_entry(NightscoutEntry.bolus(1, 0, berlin("12:00")))


def test_tconnectsync_uploads_finds_and_deletes_its_treatments(app, pump):
    assert pump.last_uploaded_entry("Combo Bolus") is None
    pump.upload_entry(NightscoutEntry.bolus(4.5, 45, berlin("12:10"), bg=124, pump_event_id="1"))
    pump.upload_entry(NightscoutEntry.bolus(1, 0, berlin("12:30"), pump_event_id="2"))
    pump.upload_entry(NightscoutEntry.basal(0.8, 5, berlin("12:35")))
    pump.upload_entry(NightscoutEntry.basalsuspension(berlin("12:40")))
    pump.upload_entry(NightscoutEntry.cgm_start(berlin("12:45")))
    app.ok("POST", "treatments", app.treatment(1, "Combo Bolus", insulin=2, enteredBy="pen"))

    last = pump.last_uploaded_entry("Combo Bolus", berlin("12:00"), berlin("13:00"))
    assert (last["pump_event_id"], last["created_at"]) == ("2", "2026-03-15T11:30:00.000Z")
    assert pump.last_uploaded_entry("Combo Bolus", time_end=berlin("12:29"))["glucose"] == 124
    assert pump.last_uploaded_entry("Combo Bolus", time_start=berlin("12:31")) is None
    pump.delete_entry(f"treatments/{last['_id']}")
    assert app.events() == [
        ("bolus", 4.5),
        ("carbs", 45),
        ("basal_rate", 0.8),
        ("basal_rate", 0),
        ("sensor_start", 1),
        ("bolus", 2),
    ]


def test_tconnectsync_resumes_from_its_own_last_reading(app, pump):
    app.ok("POST", "entries", app.entry(0, 99, device="phone"))
    assert pump.last_uploaded_bg_entry() is None
    for sgv, clock in ((132, "12:40"), (124, "12:45")):
        pump.upload_entry(NightscoutEntry.entry(sgv, berlin(clock)), "entries")
    assert pump.last_uploaded_bg_entry()["dateString"] == "2026-03-15T11:45:00.000Z"
    assert pump.last_uploaded_bg_entry(berlin("12:00"), berlin("12:44"))["sgv"] == 132


def test_tconnectsync_passes_its_checks_and_may_send_what_is_dropped(pump):
    assert pump.api_status()["status"] == "ok"
    pump.upload_entry(NightscoutEntry.devicestatus(berlin("12:50"), 3.9, 80), "devicestatus")
    pump.upload_entry(NightscoutEntry.iob(1.5, berlin("12:50")), "activity")
    pump.upload_entry({"store": {}}, "profile")
    pump.put_entry({"store": {}}, "profile")
    assert pump.current_profile() is None
    assert pump.last_uploaded_devicestatus(berlin("12:00"), berlin("13:00")) is None
    assert pump.last_uploaded_activity("tconnect_iob") is None
