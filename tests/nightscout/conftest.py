import hashlib

import httpx
import pytest

from glucast.nightscout.uploads import iso_time


class App(httpx.Client):
    """Calls /api/v1 as the apps do: with the SHA-1 of a patient token."""

    def __init__(self, service, scopes, patient):
        self.service = service
        self.patient = patient
        self.token = service.token(*scopes, patient=patient)
        self.sha1 = hashlib.sha1(self.token.encode()).hexdigest()
        url, headers = f"{service.url}/api/v1", {"api-secret": self.sha1}
        # Loading the certificates that plain HTTP never needs would be most of a test's time.
        super().__init__(base_url=url, headers=headers, timeout=30, trust_env=False, verify=False)

    def ok(self, method, path, body=None):
        reply = self.request(method, path, json=body)
        assert reply.status_code == 200, reply.text
        return reply.json()

    def entry(self, minutes_ago, sgv, **fields):
        return {"type": "sgv", "date": self.service.ago(minutes_ago), "sgv": sgv, **fields}

    def treatment(self, minutes_ago, kind="Meal Bolus", **fields):
        return {"eventType": kind, "created_at": self.time(minutes_ago), **fields}

    def time(self, minutes_ago):
        return iso_time(self.service.ago(minutes_ago))

    def sgvs(self, path="entries.json"):
        return [entry["sgv"] for entry in self.ok("GET", path)]

    def native(self, path):
        return self.service.call("GET", path, patient=self.patient)

    def events(self):
        return [(event["type"], event["value"]) for event in self.native("/events")]


@pytest.fixture
def new_app(service):
    apps = []

    def start(*scopes, patient="p", service=service):
        apps.append(App(service, scopes or ("read", "write"), patient))
        return apps[-1]

    yield start
    for app in apps:
        app.close()


@pytest.fixture
def app(new_app):
    return new_app()
