import gzip
import json

import pytest

from tests.support.service import NOON_MS, bearer

READINGS = "/v1/patients/p/readings"
READING = {"time": NOON_MS, "value": 100}
MB = 1024 * 1024


def chunks(size):
    for _ in range(size // MB):
        yield b" " * MB
    yield b" "


@pytest.mark.parametrize(("path", "limit"), [("readings", 16 * MB), ("imports", 64 * MB)])
def test_an_oversize_body_is_refused_however_it_is_sent(service, path, limit):
    url, bomb = f"/v1/patients/p/{path}", gzip.compress(b" " * (limit + 1), 1)
    for reply in (
        service.http.post(url, content=b" " * (limit + 1)),
        service.http.post(url, content=chunks(limit)),
        service.http.post(url, content=bomb, headers={"content-encoding": "gzip"}),
    ):
        assert reply.status_code == 413
        assert f"{limit:,} bytes" in reply.json()["detail"]


def test_a_request_takes_20000_records_and_no_more(service):
    readings = [{"time": service.ago(minutes), "value": 100} for minutes in range(20_001)]
    assert service.http.post(READINGS, json=readings).status_code == 413
    assert service.call("POST", "/readings", readings[:-1])["accepted"] == 20_000


@pytest.mark.parametrize(("depth", "status"), [(32, 200), (33, 422), (100_000, 422)])
def test_json_may_nest_32_deep(service, depth, status):
    nested = "[" * (depth - 1) + "]" * (depth - 1)
    body = json.dumps(READING | {"note": '\\"' + "[" * 50})[:-1] + f', "extra": {nested}}}'
    assert service.http.post(READINGS, content=body).status_code == status


@pytest.mark.parametrize(
    ("patient_id", "status"),
    [("A-z.0_9", 200), ("x" * 64, 200), ("x" * 65, 422), ("a:b", 422), ("{1}", 422), ("*", 422)]
    + [(escaped, 422) for escaped in ("a%0A", "%2e%2e", "%C3%A9")],
)
def test_ids_are_short_and_plain(service, patient_id, status):
    posted = service.http.post(f"/v1/patients/{patient_id}/readings", json=READING)
    assert posted.status_code == status
    assert service.http.put(f"/v1/patients/{patient_id}", json={}).status_code == status


def test_a_patient_has_ten_webhooks_at_most(service, receiver):
    replies = [
        service.http.post("/v1/patients/p/webhooks", json={"url": receiver.url}) for _ in range(11)
    ]
    assert [reply.status_code for reply in replies] == [201] * 10 + [422]


def test_limits_can_be_set_and_each_token_has_its_own_rate(start_service):
    service = start_service(requests_per_minute=3, max_records=1, max_tokens=2, max_id_length=4)
    busy, calm = bearer(service.token("write")), bearer(service.token("write"))

    replies = [service.http.post(READINGS, json=READING, headers=busy) for _ in range(4)]

    assert [reply.status_code for reply in replies] == [200, 200, 200, 429]
    assert 0 < int(replies[-1].headers["retry-after"]) <= 60
    assert service.http.post(READINGS, json=READING, headers=calm).status_code == 200
    assert service.http.post(READINGS, json=[READING] * 2).status_code == 413
    assert service.http.post("/v1/patients/p/tokens").status_code == 422
    assert service.http.put("/v1/patients/abcde").status_code == 422


def test_a_flood_of_one_event_type_is_refused_and_blocks_no_other(service):
    beats = [
        {"time": service.ago(n / 10), "type": "heart_rate", "value": 70} for n in range(1, 722)
    ]
    service.call("POST", "/events", beats[:-1])
    refused = service.http.post("/v1/patients/p/events", json=beats[-1])

    assert (refused.status_code, "heart_rate" in refused.json()["detail"]) == (422, True)
    service.call("POST", "/events", {"time": service.ago(1), "type": "carbs", "value": 9})
    assert len(service.call("GET", "/events")) == 721
