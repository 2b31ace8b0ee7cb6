"""An outside monitor on loopback, which takes the heartbeat."""

import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from tests.support.instances import eventually


class Monitor(ThreadingHTTPServer):
    def __init__(self):
        self.beats = []
        self.status = 200

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                self.server.beats.append(self.path)
                self.send_response(self.server.status)
                self.end_headers()

            def log_message(self, *_):
                pass

        super().__init__(("127.0.0.1", 0), Handler)
        url = f"http://127.0.0.1:{self.server_port}/url-secret"
        self.settings = {"heartbeat_url": url, "heartbeat_seconds": 1}
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()

    def await_beat(self):
        before = len(self.beats)
        eventually(lambda: len(self.beats) > before)

    def assert_withheld(self, instance, reason):
        eventually(lambda: logged(instance, "heartbeat paused", reason))
        before = len(self.beats)
        time.sleep(2.5)
        assert len(self.beats) == before


def logged(instance, *words):
    return [line for line in instance.log() if all(word in line["message"] for word in words)]


def writable(instance):
    return instance.http.head("/readyz?writes=true").status_code == 200


@pytest.fixture
def monitor():
    with Monitor() as server:
        yield server
        server.shutdown()
