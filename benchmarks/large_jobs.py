"""The model alone, replay, and large uploads."""

import hashlib
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import httpx
import numpy as np

from benchmarks.servers import ADMIN_TOKEN, Server
from glucast.core.profile import Profile
from glucast.core.units import MINUTE_MS
from glucast.core.windows import Windows, windows_of_record
from glucast.demo.simulator import simulate
from glucast.engine.times import rfc3339, system_clock
from glucast.inference.bundle import compute_inputs
from glucast.inference.catalog import DEFAULT_MODEL, Catalog

_ADMIN = {"authorization": f"Bearer {ADMIN_TOKEN}"}


def sample_windows(count: int) -> Windows:
    readings, events = simulate(0, system_clock(), 15 * 24)
    rows = np.arange(len(readings))[-count:]
    return next(windows_of_record(readings, events, np.zeros(len(readings)), Profile(), rows))


def microseconds_a_window() -> tuple[float, float]:
    """In a batch of 64: the ONNX model alone, and with the computing of its inputs."""
    bundle, windows = Catalog().get(DEFAULT_MODEL), sample_windows(64)
    rows, thresholds = np.arange(64), np.full(64, 70.0)
    inputs = compute_inputs(bundle.manifest.inputs, windows)
    alone = _median_seconds(lambda: bundle.run(inputs), 1_000)
    whole = _median_seconds(lambda: bundle.forecast(windows[rows], thresholds), 1_000)
    return 1e6 * alone / 64, 1e6 * whole / 64


def replay_seconds(folder: Path) -> float:
    """The whole command, with `--json`, on 90 days of 5-minute data."""
    path = folder / "90-days.csv"
    path.write_bytes(_csv(90))
    command = [sys.executable, "-m", "glucast", "replay", path, "--tz", "Europe/Berlin", "--json"]
    return _median_seconds(lambda: subprocess.run(command, check=True, capture_output=True), 3)


def nightscout_upload_seconds(server: Server) -> float:
    """The 10,440 one-minute entries that Juggluco sends at most."""
    with httpx.Client(base_url=server.url, trust_env=False, timeout=60) as client:
        token = client.post("/v1/patients/uploader/tokens", headers=_ADMIN).json()["token"]
        times_ms = [system_clock() - back * MINUTE_MS for back in range(10_440)]
        entry = {"type": "sgv", "device": "sensor", "sgv": 120, "delta": 0, "direction": "Flat"}
        entries = [entry | {"date": ms, "dateString": rfc3339(ms)} for ms in times_ms]
        secret = {"api-secret": hashlib.sha1(token.encode()).hexdigest()}
        request = client.build_request("POST", "/api/v1/entries", json=entries, headers=secret)
        seconds = _median_seconds(lambda: client.send(request).raise_for_status(), 1)
        held = client.get("/v1/patients/uploader/readings", headers=_ADMIN).json()
    if len(held) != len(entries):
        raise RuntimeError(f"{len(held)} of {len(entries)} entries were stored")
    return seconds


def slowest_poll_during_import_ms(server: Server) -> float:
    """While a file of a million readings, about 30 MB, is imported."""
    file = _csv(700, every_minutes=1)
    with (
        httpx.Client(base_url=server.url, headers=_ADMIN, trust_env=False, timeout=300) as client,
        ThreadPoolExecutor() as pool,
    ):
        importing = pool.submit(client.post, "/v1/patients/importer/imports", content=file)
        polls = []
        while not importing.done():
            poll = client.get("/v1/patients/p0/forecast").raise_for_status()
            polls.append(poll.elapsed.total_seconds())
            time.sleep(0.005)
        importing.result().raise_for_status()
    return 1_000 * max(polls)


def _csv(days: int, every_minutes: int = 5) -> bytes:
    """Ten simulated days, over and over, ending now."""
    now_ms = system_clock()
    values = simulate(0, now_ms, 10 * 24, every_minutes)[0].mgdl.tolist() * (days // 10)
    start_ms = (now_ms // MINUTE_MS - len(values) * every_minutes) * MINUTE_MS
    rows = (
        f"{rfc3339(start_ms + row * every_minutes * MINUTE_MS)},{mgdl}\n"
        for row, mgdl in enumerate(values)
    )
    return ("time,glucose (mg/dL)\n" + "".join(rows)).encode()


def _median_seconds(work: Callable[[], object], repeats: int) -> float:
    seconds = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - started)
    return float(np.median(seconds))
