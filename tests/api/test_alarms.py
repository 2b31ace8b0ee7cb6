from tests.support.service import ManualClock


def test_a_fall_is_announced_before_the_low_then_escalates_and_clears(service, receiver):
    service.call("PUT", body={"timezone": "Europe/Berlin", "display_unit": "mmol/L"})
    service.hook(receiver)
    service.post_values(*range(170, 115, -5))
    service.live(110, 100, 90, 82, 75, 68, 52, 62, 75, 90, 105, 120)
    service.settle()

    assert receiver.heard() == [
        "raised predicted_low",
        "raised low",
        "raised urgent_low",
        "cleared low",
    ]
    events = receiver.events()
    assert [event["data"]["sequence"] for event in events] == [1, 2, 3, 4]
    message = events[2]["data"]["message"]
    assert message == "Urgent low glucose: 2.9 mmol/L and falling fast at 13:35 CET."
    assert events[2]["data"]["forecast"]["current"]["value"] == 52
    assert events[3]["data"]["alarm"]["id"] == events[2]["data"]["alarm"]["id"]
    assert [(each["kind"], each["state"]) for each in service.call("GET", "/alarms")] == [
        ("predicted_low", "escalated"),
        ("low", "escalated"),
        ("urgent_low", "cleared"),
    ]


def test_a_low_repeats_until_it_is_acknowledged(service, receiver):
    service.hook(receiver)
    alarm = service.post_values(65)["forecast"]["alarm"]
    service.live(65, 65, every_minutes=15)
    assert service.call("POST", f"/alarms/{alarm['id']}/ack")["acknowledged_at"]
    service.live(65, 65, 65, every_minutes=15)
    service.settle()

    assert receiver.heard() == ["raised low", "repeated low"]
    assert service.call("GET", "/forecast")["alarm"]["acknowledged"]
    assert service.http.post("/v1/patients/p/alarms/a99/ack").status_code == 404


def test_cancelling_a_snooze_sends_what_it_held_back(service, receiver):
    service.hook(receiver)
    snooze = service.call("POST", "/snooze", {"kind": "low", "minutes": 60})
    service.post_values(65)
    service.settle()
    assert (receiver.heard(), service.call("GET", "/snooze")) == ([], [snooze])

    service.call("DELETE", "/snooze")
    assert receiver.heard(1) == ["raised low"]


def test_a_shorter_no_data_time_takes_effect_without_a_reading(service, receiver):
    service.hook(receiver)
    service.post_values(150)
    service.clock.advance(12)
    service.call("PATCH", body={"alarms": {"no_data_minutes": 10}})
    assert receiver.heard(1) == ["raised no_data"]
    service.live(150)
    assert receiver.heard(2) == ["raised no_data", "cleared no_data"]


def test_no_data_fires_once_however_many_services_run(start_service, receiver):
    clock = ManualClock()
    first, *_ = (start_service(db=1, clock=clock) for _ in range(3))
    receiver.secret = first.http.post("/v1/webhooks", json={"url": receiver.url}).json()["secret"]
    names = [f"n{number}" for number in range(20)]
    for name in names:
        first.post_values(150, patient=name)

    clock.advance(30)
    first.settle()

    assert sorted(event["data"]["patient"] for event in receiver.events()) == sorted(names)


def test_lows_still_go_out_when_the_model_throws(service, receiver, monkeypatch):
    def throw(_):
        raise RuntimeError("broken")

    monkeypatch.setattr(service.engine.catalog.get("lstm"), "run", throw)
    service.hook(receiver)
    forecast = service.live(90, 65, 50)

    assert receiver.heard(2) == ["raised low", "raised urgent_low"]
    assert (forecast["forecasts"], forecast["low_risk"], forecast["model"]) == ([], None, None)
    assert "forecast_unavailable" in forecast["warnings"]
    assert service.http.get("/readyz").status_code == 503
