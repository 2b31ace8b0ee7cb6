import socket
import subprocess
import sys
from pathlib import Path

import httpx

from tests.support.service import wait_until

EXAMPLE = Path(__file__).parents[2] / "examples" / "receiver.py"


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def test_the_example_receiver_prints_a_signed_alarm_and_refuses_an_unsigned_one(service):
    with socket.create_server(("127.0.0.1", 0)) as reserved:
        port = reserved.getsockname()[1]
    url = f"http://127.0.0.1:{port}/"
    secret = service.call("POST", "/webhooks", {"url": url})["secret"]
    command = [sys.executable, EXAMPLE, secret, str(port)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as example:
        try:
            wait_until(lambda: is_listening(port))
            assert httpx.post(url, json={}, trust_env=False).status_code == 401
            service.post_values(60)
            service.settle()
        finally:
            example.terminate()
        assert example.stdout.read() == "alarm.raised Low glucose: 60 mg/dL at 12:00 UTC.\n"
