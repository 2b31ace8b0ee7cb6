import json

import pytest

from glucast.core.units import DAY_MS, HOUR_MS
from glucast.engine.times import rfc3339

READINGS = "/v1/patients/p/readings"


def reasons(receiver):
    return [event["data"]["alarm"].get("reason") for event in receiver.events()]


def test_a_sender_that_runs_ahead_and_resends_is_never_fresh_yet_alarms(any_feed, receiver, heard):
    values = [132, *range(125, 55, -7), 52, 46]
    for step in range(8):
        rows = [(5 * (step - n), mgdl) for n, mgdl in enumerate(values)]
        for _ in range(2):  # A poll that brings nothing new must not let it through either.
            forecast = any_feed.send(*rows)
            assert (forecast["status"], forecast["current"]["value"]) == ("stale", 46)
        values.append(46)
        any_feed.wait(5)
    assert sorted(heard()) == ["raised no_data", "raised urgent_low", "repeated urgent_low"]
    assert "clock" in reasons(receiver)
    assert "46 mg/dL" in receiver.events()[0]["data"]["message"]
    assert any_feed.entries() == []

    forecast = any_feed.send((0, 90))
    assert (forecast["status"], heard()[-1]) == ("ok", "cleared no_data")


def test_a_sender_that_runs_ahead_masks_no_other_and_clears_nothing(feed, heard):
    feed.send((5, 62), source="good")
    forecast = feed.send(*[(-ago, 130) for ago in range(-20, 65, 5)], source="ahead")
    assert (forecast["status"], forecast["current"]["value"]) == ("ok", 62)
    assert heard() == ["raised low"]


def test_single_readings_from_a_clock_ahead_alarm_from_the_second(any_feed, heard):
    any_feed.live(120)
    assert any_feed.live(46, minutes_ago=-60)["status"] == "ok"
    assert heard() == []
    assert any_feed.live(45, minutes_ago=-60)["status"] == "stale"
    assert heard() == ["raised urgent_low"]


def test_strays_that_are_sent_again_do_not_block_a_true_clock(any_feed):
    strays = [(-600, 119), (-605, 118)]
    any_feed.send((0, 100), *strays)
    any_feed.wait(5)
    forecast = any_feed.send((0, 104), *[(ago + 5, mgdl) for ago, mgdl in strays])
    assert (forecast["status"], forecast["current"]["value"]) == ("ok", 104)


def test_a_clock_that_is_mended_is_believed_though_the_feed_is_late(feed, heard):
    feed.live(120, 121, minutes_ago=-60)
    feed.live(44, minutes_ago=25)
    assert "raised urgent_low" in heard()


@pytest.mark.parametrize("ahead_minutes", [7, 60])
def test_history_that_is_sent_again_does_not_vouch_for_a_clock(service, feed, heard, ahead_minutes):
    sent = [(service.ago(ago), 100 + ago) for ago in range(0, 60, 5)]
    for _ in range(2):
        sent.append((service.ago(-ahead_minutes), 46))
        for minutes in (1, 4):
            feed.send(*[((service.clock() - at) / 60_000, mgdl) for at, mgdl in sent])
            feed.wait(minutes)
    assert heard() == ["raised urgent_low"]


@pytest.mark.parametrize(
    ("newest", "backfill", "told"), [(46, 130, ["raised urgent_low"]), (131, 50, [])]
)
def test_backfill_from_a_wrong_clock_changes_nothing(feed, heard, newest, backfill, told):
    before = feed.send((-55, newest), (-60, newest))
    assert (feed.send((-30, backfill)), heard()) == (before, told)


def test_a_stray_in_every_batch_hides_no_true_low(feed, heard):
    for mgdl in (100, 46):
        feed.wait(5)
        feed.send((0, mgdl), (-60, 119))
    assert heard() == ["raised urgent_low"]


def test_a_fall_off_the_scale_is_urgent_from_a_wrong_clock_too(feed, heard):
    feed.live(66, 56, 17, minutes_ago=-60)
    assert heard() == ["raised low", "raised urgent_low"]


def test_a_mended_clock_is_believed_though_its_values_repeat(feed):
    feed.send(*[(-ago, 110) for ago in range(0, 65, 5)])
    assert feed.live(110)["status"] == feed.live(110)["status"] == "ok"


@pytest.mark.parametrize(("every_minutes", "late_minutes"), [(20, 12), (25, 10), (30, 5)])
def test_a_feed_that_comes_in_late_batches_gives_one_no_data(
    feed, heard, every_minutes, late_minutes
):
    for step in range(4):
        feed.wait(every_minutes)
        feed.send(*[(late_minutes + ago, 120 + step) for ago in range(0, every_minutes, 5)])
    assert heard() == ["raised no_data"]


def test_a_reading_a_little_ahead_hides_no_live_low(feed, heard):
    feed.send((-4, 120))
    feed.live(50, every_minutes=1)
    assert feed.send((0, 50))["current"]["value"] == 50
    assert heard() == ["raised urgent_low"]


def test_an_import_that_runs_ahead_is_not_fresh(service, heard):
    rows = [f"{rfc3339(service.ago(ago))},{130 if ago > -50 else 46}" for ago in range(90, -65, -5)]
    reply = service.http.post("/v1/patients/p/imports", content="\n".join(["time,glucose", *rows]))
    assert (reply.json()["accepted"], sum(reply.json()["skipped"].values())) == (6, 25)
    assert (reply.json()["forecast"]["status"], heard()) == ("stale", ["raised urgent_low"])


@pytest.mark.parametrize("minutes_ago", [25, 2_000])
def test_the_low_at_the_end_of_an_old_file_raises_nothing(service, heard, minutes_ago):
    body = f"time,glucose\n{rfc3339(service.ago(minutes_ago))},46"
    assert service.http.post("/v1/patients/p/imports", content=body).is_success
    service.pass_time(service.ago(-10))
    assert heard() == ["raised no_data"] * (minutes_ago < 30)


@pytest.mark.parametrize("late_minutes", [21, 55])
def test_a_late_low_is_told_with_its_age(any_feed, receiver, heard, late_minutes):
    any_feed.live(120)
    any_feed.wait(59)
    any_feed.acknowledge()
    any_feed.live(44, 44, minutes_ago=late_minutes)
    assert heard()[-1] == "raised urgent_low"
    assert f"{late_minutes} minutes" in receiver.events()[-1]["data"]["message"]


@pytest.mark.parametrize("late_minutes", [[17], [25], [18, 22, 23, 21]])
def test_a_feed_that_is_late_but_steady_gives_one_no_data(feed, receiver, heard, late_minutes):
    for step in range(8):
        feed.live(120 + step, every_minutes=15, minutes_ago=late_minutes[step % len(late_minutes)])
    assert (heard(), reasons(receiver)) == (["raised no_data"], ["late"])


@pytest.mark.parametrize(("row", "reason"), [((0, 5.5), "rejected"), ((-60, 120), "clock")])
def test_a_sender_that_never_gets_through_is_reported(any_feed, receiver, heard, row, reason):
    any_feed.send(row)
    any_feed.wait(31)
    assert (heard(), reasons(receiver)) == (["raised no_data"], [reason])


@pytest.mark.parametrize("body", [b"<xml/>", b'{"glucose": 100}'])
@pytest.mark.parametrize("path", [READINGS, "/api/v1/entries"])
def test_bodies_that_cannot_be_read_are_reported_too(service, feed, receiver, heard, path, body):
    service.http.post(path, content=body, headers=feed.headers)
    service.pass_time(service.ago(-31))
    assert (heard(), reasons(receiver)) == (["raised no_data"], ["rejected"])


def test_the_refusal_of_a_bare_mmol_value_says_what_to_add(service):
    reply = service.http.post(READINGS, json={"time": service.clock(), "value": 5.5})
    assert (reply.status_code, '"unit"' in reply.json()["detail"]) == (422, True)


@pytest.mark.parametrize(("value", "mgdl"), [(22.2, 400), (5, 90.1), (35, 630.6), (45, 45)])
@pytest.mark.parametrize(("query", "field"), [("?unit=mmol/L", {}), ("", {"units": "mmol/L"})])
def test_a_unit_beside_the_value_counts_up_to_35(service, query, field, value, mgdl):
    body = {"time": service.clock(), "value": value} | field
    assert (
        service.http.post(READINGS + query, json=body).json()["forecast"]["current"]["value"]
        == mgdl
    )


def test_a_unit_meant_for_display_does_not_turn_a_severe_low_into_a_high(service):
    body = [{"time": service.ago(ago), "value": v} for ago, v in ((10, 60), (5, 44), (0, 33))]
    reply = service.http.post(f"{READINGS}?unit=mmol/L", json=body).json()
    assert reply["forecast"]["current"]["value"] == 33


@pytest.mark.parametrize("in_one_batch", [False, True])
def test_a_value_under_20_after_a_fall_is_low(any_feed, heard, in_one_batch):
    if in_one_batch:
        forecast = any_feed.send((0, 15), (5, 17), (10, 56), (15, 66))
    else:
        forecast = any_feed.live(66, 56, 17, 15)
    assert (forecast["current"]["value"], heard()[-1]) == (39, "raised urgent_low")


@pytest.mark.parametrize("layout", ["csv", "nightscout"])
def test_a_value_under_20_after_a_fall_is_low_in_a_file_too(service, heard, layout):
    values = 15, 120, 110, 100, 90, 80, 66, 56, 17, 15
    rows = [(service.ago(45 - 5 * n), mgdl) for n, mgdl in enumerate(values)]
    body = "\n".join(["time,glucose mg/dL", *(f"{at},{mgdl}" for at, mgdl in rows)])
    if layout == "nightscout":
        body = json.dumps([{"type": "sgv", "date": at, "sgv": mgdl} for at, mgdl in rows])
    reply = service.http.post("/v1/patients/p/imports", content=body).json()
    assert (reply["accepted"], heard()) == (9, ["raised urgent_low"])


@pytest.mark.parametrize("value", [10, 5, 5.6, 0])
def test_a_status_code_or_mmol_after_a_fall_is_still_no_reading(any_feed, heard, value):
    assert any_feed.live(66, 56, value)["current"]["value"] == 56
    assert heard() == ["raised low"]


@pytest.mark.parametrize(("value", "frozen"), [(113, True), (62, True), (401, False), (39, False)])
def test_a_value_that_stands_for_two_hours_is_reported(feed, receiver, heard, value, frozen):
    feed.send(*[(ago, value) for ago in range(0, 115, 5)])
    feed.live(value)
    assert "raised no_data" not in heard()
    feed.live(value)
    assert ("raised no_data" in heard(), "frozen" in reasons(receiver)) == (frozen, frozen)
    feed.live(value, value, every_minutes=15)
    assert any(each.startswith("repeated") and "low" in each for each in heard()) == (value < 70)
    feed.live(value + 1)
    assert ("cleared no_data" in heard()) == frozen


@pytest.mark.parametrize("late_ms", [0, -120_000, 1_260_000])
@pytest.mark.parametrize("resends", [False, True])
def test_the_repeated_hour_on_the_nightscout_route(service, feed, heard, resends, late_ms):
    service.call("PATCH", body={"timezone": "America/New_York"})
    service.clock.now_ms, sent = 20_758 * DAY_MS + 6 * HOUR_MS - HOUR_MS // 12, []
    for wall, sgv in (("01:55", 125), ("01:10", 48)):
        sent = [*sent * resends, {"dateString": f"2026-11-01T{wall}:00", "sgv": sgv}]
        service.clock.now_ms += late_ms
        reply = service.http.post("/api/v1/entries", json=sent, headers=feed.headers).json()
        assert reply[-1]["date"] == service.clock() - late_ms
        service.clock.now_ms += HOUR_MS // 4 - late_ms
    assert "raised urgent_low" in heard()
