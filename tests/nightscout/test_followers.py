import pytest


def get(app, path):
    return app.ok("GET", app.service.url + path)


def shown(app):
    """The value and the arrow of each route that gives a current one."""
    (entry,), (face,) = app.ok("GET", "entries/current"), get(app, "/pebble")["bgs"]
    properties = get(app, "/api/v2/properties")
    return {
        (entry["sgv"], entry.get("direction")),
        (int(face["sgv"]), None if face["trend"] == 8 else face["direction"]),
        (properties["bgnow"]["last"], properties.get("direction", {}).get("value")),
    }


def send(app, source, *rows):
    app.ok("POST", "entries", [app.entry(ago, sgv, device=source) for ago, sgv in rows])


def test_the_replies_have_nightscouts_shape_and_nothing_on_board(service, app):
    service.post_values(96, 92)
    app.ok("POST", "treatments", app.treatment(10, insulin=4, carbs=40))
    now_ms, properties = service.clock(), get(app, "/api/v2/properties")
    assert properties["bgnow"]["mills"] == properties["bgnow"]["sgvs"][0]["mills"] == now_ms
    assert (properties["delta"]["display"], properties["delta"]["mean5MinsAgo"]) == ("-4", 96)
    assert get(app, "/api/v2/properties/iob,cob,direction,basal") == {
        "iob": {},
        "cob": {},
        "direction": {"value": "Flat", "label": "→"},
    }
    face = {"sgv": "5.1", "trend": 4, "direction": "Flat", "datetime": now_ms, "bgdelta": "-0.2"}
    assert get(app, "/pebble?units=mmol") == {
        "status": [{"now": now_ms}],
        "bgs": [face],
        "cals": [],
    }
    assert [each["sgv"] for each in get(app, "/pebble?count=5")["bgs"]] == ["92", "96"]
    assert app.ok("GET", "profiles.json") == []


@pytest.mark.parametrize(
    ("before", "now", "direction"),
    [
        (104, 100, "Flat"),
        (105, 100, "FortyFiveDown"),
        (90, 100, "SingleUp"),
        (140, 100, "DoubleDown"),
        (50, 39, "SingleDown"),
        (39, 39, None),
    ],
)
def test_a_native_reading_gets_an_arrow(service, app, before, now, direction):
    service.post_values(before, now)
    assert shown(app) == {(now, direction)}


def test_the_sensors_own_arrow_wins(app):
    app.ok("POST", "entries", [app.entry(5, 100), app.entry(0, 100, direction="SingleDown")])
    assert shown(app) == {(100, "SingleDown")}


def test_no_arrow_spans_a_gap_or_a_sensor_change(service, app):
    service.post_values(150, 100, every_minutes=30)
    assert shown(app) == {(100, None)}
    service.call("POST", "/events", {"time": service.ago(-1), "type": "sensor_start"})
    service.live(130)
    assert shown(app) == {(130, None)}
    assert "delta" not in get(app, "/api/v2/properties")


def test_the_low_source_is_shown_with_its_own_trend(app):
    send(app, "b", (12, 150), (7, 150))
    send(app, "a", (6, 66))
    assert shown(app) == {(66, None)}
    send(app, "b", (2, 150))
    send(app, "a", (1, 60))
    send(app, "b", (0, 150))
    assert shown(app) == {(60, "FortyFiveDown")}
    assert [each["sgv"] for each in get(app, "/pebble?count=3")["bgs"]] == ["60", "66"]


def test_a_low_that_is_stamped_a_little_ahead_is_shown_at_once(service, app):
    service.post_values(90, 60, ending_minutes_ago=-2)
    (face,) = get(app, "/pebble")["bgs"]
    assert (face["sgv"], face["datetime"]) == ("60", service.clock())


def test_an_old_value_keeps_its_time_and_loses_its_trend(service, app):
    service.post_values(100, 100, ending_minutes_ago=25)
    properties, (face,) = get(app, "/api/v2/properties"), get(app, "/pebble")["bgs"]
    assert properties["bgnow"]["mills"] == face["datetime"] == service.ago(25)
    assert (properties.keys() & {"delta", "direction"}, face["trend"]) == (set(), 8)


@pytest.mark.parametrize("fault", ["no reading", "sender's clock", "server's clock"])
def test_nothing_is_shown_that_would_pass_for_current(service, app, fault):
    if fault != "no reading":
        send(app, "a", (20, 120), (15, 120), (10, 120))
    if fault == "sender's clock":
        send(app, "a", (-55, 60), (-60, 50))
    if fault == "server's clock":
        service.clock.advance(-8)
    assert get(app, "/pebble")["bgs"] == get(app, "/api/v2/properties")["bgnow"]["sgvs"] == []


@pytest.mark.parametrize("path", ["/pebble", "/api/v2/properties", "/api/v2/properties/bgnow"])
def test_they_need_the_read_scope(app, new_app, path):
    url = app.service.url + path
    assert new_app("write").get(url).status_code == 403
    del app.headers["api-secret"]
    assert [app.get(url, params=each).status_code for each in ({}, {"token": app.token})] == [
        401,
        200,
    ]


def test_forms_a_secret_in_the_body_and_an_empty_count_are_taken(app):
    del app.headers["api-secret"]
    app.post("entries", data=app.entry(5, 120, secret=app.sha1))
    app.post("entries", json=[app.entry(0, 110, secret=app.sha1)])
    app.post("treatments", data=app.treatment(0, carbs=15, insulin="", secret=app.sha1))
    assert app.post("entries", data=app.entry(1, 50, secret="wrong")).status_code == 401
    app.headers["api-secret"] = app.sha1
    assert (app.sgvs("entries?count="), app.events()) == ([110, 120], [("carbs", 15)])
    assert app.sha1 not in app.get("treatments").text
