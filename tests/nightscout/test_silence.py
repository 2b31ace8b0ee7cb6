def upload(service, headers, sgv):
    entry = {"type": "sgv", "date": service.clock(), "sgv": sgv}
    return service.http.post("/api/v1/entries", json=[entry], headers=headers).json()[0]


def test_an_uploader_in_mmol_from_the_start_raises_no_data(service, receiver):
    service.hook(receiver)
    secret = {"api-secret": service.token("write"), "authorization": ""}
    for sgv in (5.6, 4.1, 2.2):
        assert "mmol/L" in upload(service, secret, sgv)["rejected"]
        service.clock.advance(10)
    assert receiver.heard(1) == ["raised no_data"]
    assert "clock and unit" in receiver.events()[0]["data"]["message"]


def test_deleting_the_reading_behind_an_alarm_ends_it_but_not_the_watch(service, receiver):
    service.hook(receiver)
    secret = {"api-secret": service.token("write"), "authorization": ""}
    entry = upload(service, secret, 45)
    service.http.delete(f"/api/v1/entries/{entry['_id']}", headers=secret).raise_for_status()
    service.clock.advance(30)
    service.settle()
    assert receiver.heard() == ["raised urgent_low", "cleared urgent_low", "raised no_data"]
