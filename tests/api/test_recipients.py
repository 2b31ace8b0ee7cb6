import pytest

RECIPIENTS = "/v1/patients/p/recipients"
NTFY = {"channel": "ntfy", "url": "http://127.0.0.1:9/topic"}


def test_recipients_and_webhooks_are_listed_and_limited_apart(start_service, receiver):
    service = start_service(max_webhooks=1)
    hook = service.hook(receiver)
    added = service.call("POST", "/recipients", NTFY | {"name": "Sam", "after_minutes": 10})

    assert service.call("GET", "/recipients") == [added]
    assert (added["name"], added["url"], added["after_minutes"]) == ("Sam", NTFY["url"], 10)
    assert [each["id"] for each in service.call("GET", "/webhooks")] == [hook["id"]]
    assert service.http.post(RECIPIENTS, json=NTFY).json()["detail"] == "recipients: the limit is 1"
    assert service.http.delete(f"{RECIPIENTS}/{hook['id']}").status_code == 404
    assert service.http.post(f"/v1/patients/p/webhooks/{added['id']}/rotate").status_code == 404
    service.call("DELETE", f"/recipients/{added['id']}")
    assert service.call("GET", "/recipients") == []


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (NTFY | {"url": "http://127.0.0.1:9"}, "must end in the topic"),
        (NTFY | {"url": "http://127.0.0.1:9/topic?auth=hidden"}, "must end in the topic"),
        (NTFY | {"url": "http://me:hidden@127.0.0.1:9/topic"}, "user name or password"),
        (NTFY | {"token": "hidden\r\nx: y"}, "token"),
        (NTFY | {"name": "two\nlines"}, "name"),
        (NTFY | {"after_minutes": -1}, "after_minutes"),
        ({"channel": "pushover", "user": "hidden"}, "app_token"),
        ({"channel": "pigeon"}, "channel"),
    ],
)
def test_a_bad_recipient_is_refused_with_the_cause_and_without_its_secrets(service, body, cause):
    reply = service.http.post(RECIPIENTS, json=body)
    assert reply.status_code == 422
    assert cause in reply.json()["detail"]
    assert "hidden" not in reply.text


def test_a_topic_on_a_private_network_needs_the_operators_consent(start_service, receiver):
    service = start_service(webhook_allowed_networks="")
    reply = service.http.post(RECIPIENTS, json=NTFY | {"url": receiver.url})
    assert "GLUCAST_WEBHOOK_ALLOWED_NETWORKS" in reply.json()["detail"]
