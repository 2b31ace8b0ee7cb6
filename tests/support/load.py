"""A bounded stream of patients who each end in an urgent low, and the audit of what was kept."""

import itertools
import threading
import time
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor

import httpx
from standardwebhooks import Webhook

from tests.support.instances import eventually, reading
from tests.support.service import ADMIN_TOKEN, bearer

STORY_MGDL = [131, 128, 126, 48]
_CLIENTS = 6
_PAUSE_SECONDS = 0.03
_LONGEST_SECONDS = 180


class Load:
    """Clients take the instances in turn. They repeat a reading until it gets a 200, and never
    after that, so a loss cannot be papered over."""

    def __init__(self, instances, receiver):
        self._instances = instances
        self._receiver = receiver
        self._names = map("p{}".format, itertools.count())
        self._patients = []
        self._acknowledged = []
        self._finishing = threading.Event()
        self.refusals = []  # the detail of each 503
        instances[0].hook(receiver)

    def __enter__(self):
        self._deadline = time.monotonic() + _LONGEST_SECONDS
        self._pool = ThreadPoolExecutor(_CLIENTS)
        self._clients = [self._pool.submit(self._client) for _ in range(_CLIENTS)]
        return self

    def __exit__(self, failure, *_):
        self._finishing.set()
        if failure:
            self._deadline = 0
        self._pool.shutdown()
        if not failure:
            for client in self._clients:
                client.result()

    def run_on(self, readings=120):
        """Waits for so many more to be acknowledged."""
        goal = len(self._acknowledged) + readings

        def reached():
            for client in self._clients:
                assert not client.done(), client.result()
            return len(self._acknowledged) >= goal

        eventually(reached)

    def assert_nothing_lost(self, instance):
        assert self._patients
        for patient in self._patients:
            held = instance.call("GET", f"/v1/patients/{patient}/readings")
            assert [each["value"] for each in held] == STORY_MGDL, patient
            alarms = instance.call("GET", f"/v1/patients/{patient}/alarms")
            assert [each["kind"] for each in alarms].count("urgent_low") == 1, patient
        eventually(lambda: self._webhook_ids().keys() >= set(self._patients))
        events = Counter({patient: len(ids) for patient, ids in self._webhook_ids().items()})
        assert events == Counter(self._patients)

    def _webhook_ids(self):
        ids = defaultdict(set)
        for headers, body in list(self._receiver.requests):
            if len(body) < int(headers["content-length"]):
                continue  # Its sender was killed halfway.
            event = Webhook(self._receiver.secret).verify(body, headers)
            if (event["type"], event["data"]["alarm"]["kind"]) == ("alarm.raised", "urgent_low"):
                ids[event["data"]["patient"]].add(headers["webhook-id"])
        return ids

    def _client(self):
        urls = itertools.cycle(instance.url for instance in self._instances)
        with httpx.Client(headers=bearer(ADMIN_TOKEN), timeout=60, trust_env=False) as http:
            while not self._finishing.is_set():
                patient = next(self._names)
                self._patients.append(patient)
                for step, value in enumerate(STORY_MGDL):
                    body = reading(value, minutes_ago=len(STORY_MGDL) - step)
                    while not self._post(http, f"{next(urls)}/v1/patients/{patient}", body):
                        time.sleep(5 * _PAUSE_SECONDS)
                    self._acknowledged.append(patient)
                    time.sleep(_PAUSE_SECONDS)

    def _post(self, http, url, body):
        assert time.monotonic() < self._deadline, "the load ran out of time"
        try:
            reply = http.post(f"{url}/readings", json=body)
        except httpx.TransportError:
            return False
        if reply.status_code == 503:
            assert int(reply.headers["retry-after"]) > 0
            self.refusals.append(reply.json()["detail"])
            return False
        assert reply.status_code == 200, reply.text
        return True
