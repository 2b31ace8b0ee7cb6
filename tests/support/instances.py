"""`glucast serve` in processes of its own, on the real clock."""

import json
import os
import subprocess
import sys
import time
from contextlib import ExitStack, suppress

import httpx
import psutil
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.support.redis_servers import HANG_GUARD_SECONDS, unused_port
from tests.support.service import ADMIN_TOKEN, bearer, wait_until


def eventually(condition):
    return wait_until(condition, HANG_GUARD_SECONDS)


def reading(value, minutes_ago=0):
    return {"time": round(time.time() - minutes_ago * 60), "value": value}


def has_ended(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


class Instance:
    """`settings` become GLUCAST_* variables. `http` is signed in as the admin."""

    def __init__(self, folder, environment=(), **settings):
        self.port = unused_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.log_path = folder / "service.log"
        settings = {
            "port": self.port,
            "data_dir": folder / "data",
            "admin_token": ADMIN_TOKEN,
            "webhook_allowed_networks": "127.0.0.0/8",
            # Shortens the lease of a webhook whose worker was killed.
            "webhook_timeout_seconds": 4,
            # A busy test machine must not look like a Redis that is down.
            "redis_timeout_seconds": 10,
        } | settings
        self.data_dir = settings["data_dir"]
        self._environment = {k: v for k, v in os.environ.items() if not k.startswith("GLUCAST_")}
        self._environment |= {f"GLUCAST_{k.upper()}": str(v) for k, v in settings.items()}
        self._environment |= {"TMPDIR": str(folder), **dict(environment)}
        self._workers = settings.get("workers", 1)
        self.http = httpx.Client(
            base_url=self.url, headers=bearer(ADMIN_TOKEN), timeout=60, trust_env=False
        )

    def launch(self):
        with self.log_path.open("w") as log:
            self.process = psutil.Popen(
                [sys.executable, "-m", "glucast", "serve"],
                env=self._environment,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )

    def start(self):
        self.launch()

        def is_serving():
            assert self.process.poll() is None, self.log_path.read_text()
            return len(self.worker_ids()) >= self._workers

        eventually(is_serving)

    def log(self):
        return [json.loads(line) for line in self.log_path.read_text().split("\n")[:-1]]

    def worker_ids(self):
        """Of every worker that has started, in order."""
        with suppress(ValueError):  # It is about to exit, with a plain message.
            return [line["pid"] for line in self.log() if line["message"] == "worker started"]
        return []

    def family(self):
        return [self.process, *self.process.children(recursive=True)]

    def kill(self):
        """SIGKILL for it and all that it started, with no chance to react to each other."""
        if self.process.poll() is not None:
            return
        family = self.family()
        for act in (psutil.Process.suspend, psutil.Process.kill):
            for process in family:
                with suppress(psutil.NoSuchProcess):
                    act(process)
        eventually(lambda: all(map(has_ended, family)))
        self.process.wait()

    def stop(self):
        self.process.terminate()
        return self.process.wait(HANG_GUARD_SECONDS)

    def post(self, patient, body):
        return self.http.post(f"/v1/patients/{patient}/readings", json=body)

    def call(self, method, path, body=None):
        """A request that must succeed, repeated while it gets a 503, as a client would."""

        def answered():
            reply = self.http.request(method, path, json=body)
            return reply.status_code != 503 and reply

        reply = eventually(answered)
        assert reply.is_success, reply.text
        return reply.json() if reply.content else None

    def hook(self, receiver, path="/v1/webhooks"):
        receiver.secret = self.call("POST", path, {"url": receiver.url})["secret"]

    def metric(self, name, **labels):
        """The sum of the samples that have these labels."""
        return sum(
            sample.value
            for family in text_string_to_metric_families(self.http.get("/metrics").text)
            for sample in family.samples
            if sample.name == name and labels.items() <= sample.labels.items()
        )


@pytest.fixture
def serve(tmp_path_factory):
    with ExitStack() as stack:

        def start(wait=True, **settings):
            instance = Instance(tmp_path_factory.mktemp("serve"), **settings)
            stack.callback(instance.http.close)
            stack.callback(instance.kill)
            instance.start() if wait else instance.launch()
            return instance

        yield start
