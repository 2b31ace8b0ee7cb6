"""The servers under test, each a process of its own with one worker."""

import json
import os
import shutil
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import httpx
import psutil

from glucast.inference.bundle import MODEL_FILE
from glucast.inference.catalog import DEFAULT_MODEL, shipped_models

ADMIN_TOKEN = "benchmark-admin"
_HERE = Path(__file__).parent
_START_SECONDS = 120


@dataclass(frozen=True)
class Server:
    port: int
    process: psutil.Process
    start_seconds: float
    data_dir: Path | None = None

    @property
    def url(self) -> str:
        return f"http://127.0.0.1:{self.port}"

    def cpu_seconds(self) -> float:
        return float(sum(self.process.cpu_times()[:2]))

    def forecasts_made(self) -> float:
        text = httpx.get(f"{self.url}/metrics", trust_env=False).text
        return float(text.partition("\nglucast_forecasts_total ")[2].split()[0])


@contextmanager
def glucast(data_dir: Path, checkout: Path | None = None) -> Iterator[Server]:
    """As users run it: the embedded store, which syncs each commit to disk.

    Another `checkout` runs its own code and models, on the packages that are installed here.
    """
    port = _free_port()
    command = [sys.executable, "-m", "glucast", "serve", "--port", port, "--data-dir", data_dir]
    environment = {
        "GLUCAST_ADMIN_TOKEN": ADMIN_TOKEN,
        "GLUCAST_WEBHOOK_ALLOWED_NETWORKS": "127.0.0.1/32",
        "GLUCAST_LOG_LEVEL": "warning",
    }
    if checkout:
        if not (checkout / "service" / "glucast").is_dir():
            raise RuntimeError(f"{checkout} is not a checkout of glucast")
        environment["PYTHONPATH"] = str(checkout.resolve() / "service")
    with _running(command, port, "/readyz", environment) as server:
        yield replace(server, data_dir=data_dir)


def empty_route() -> AbstractContextManager[Server]:
    """With the uvicorn options that glucast uses, so the two differ only in the app."""
    port = _free_port()
    command = [sys.executable, "-m", "uvicorn", "benchmarks.empty_route:app", "--port", port]
    command += [
        "--log-level=warning",
        "--no-access-log",
        "--no-proxy-headers",
        "--no-server-header",
    ]
    return _running(command, port, "/", {})


def mlserver(venv: Path, folder: Path, batch_size: int) -> AbstractContextManager[Server]:
    """Tuned for one core: no worker pool, no access log, no metrics."""
    port = _free_port()
    folder.mkdir()
    shutil.copy(_HERE / "mlserver_runtime.py", folder)
    server = {"host": "127.0.0.1", "http_port": port, "grpc_port": _free_port(), "debug": False}
    server |= {"parallel_workers": 0, "metrics_endpoint": None, "gzip_enabled": False}
    server |= {"environments_dir": str(folder / "envs"), "metrics_dir": str(folder / "metrics")}
    model = {
        "name": "model",
        "implementation": "mlserver_runtime.OnnxModel",
        "parameters": {"uri": str(shipped_models() / DEFAULT_MODEL / MODEL_FILE)},
        "max_batch_size": batch_size,
        "max_batch_time": 0.002 if batch_size else 0,
    }
    (folder / "settings.json").write_text(json.dumps(server))
    (folder / "model-settings.json").write_text(json.dumps(model))
    command = [venv / "bin" / "mlserver", "start", folder]
    return _running(
        command, port, "/v2/models/model/ready", {"ORT_DISABLE_TELEMETRY": "1"}, quiet=True
    )


@contextmanager
def _running(
    command: list[object], port: int, ready: str, environment: dict[str, str], quiet: bool = False
) -> Iterator[Server]:
    inherited = {name: value for name, value in os.environ.items() if "GLUCAST_" not in name}
    output = subprocess.DEVNULL if quiet else None
    started = time.perf_counter()
    with (
        subprocess.Popen(
            list(map(str, command)), env=inherited | environment, stdout=output, stderr=output
        ) as process,
        httpx.Client(trust_env=False) as client,
    ):
        try:
            while not _answers(client, f"http://127.0.0.1:{port}{ready}"):
                if process.poll() is not None or time.perf_counter() > started + _START_SECONDS:
                    raise RuntimeError(f"did not start: {command}")
                time.sleep(0.02)
            yield Server(port, psutil.Process(process.pid), time.perf_counter() - started)
        finally:
            process.terminate()


def _answers(client: httpx.Client, url: str) -> bool:
    try:
        return client.get(url).is_success
    except httpx.TransportError:
        return False


def _free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])
