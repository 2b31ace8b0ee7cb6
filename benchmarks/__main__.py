"""Runs everything once and prints the tables of docs/performance.md."""

import argparse
import json
import os
import platform
import sys
import tempfile
from collections import defaultdict
from contextlib import ExitStack
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks import bulk, latency, servers, wrk
from benchmarks.population import populate
from glucast.inference.bundle import compute_inputs
from glucast.inference.catalog import DEFAULT_MODEL, Catalog

EMPTY = "empty FastAPI route"
READINGS = "readings: 10,000 patients, 1 day of history"
POLLS = "polls: 10,000 patients"
LONG_HISTORY = "readings: 10,000 patients, 14 days"
MANY_PATIENTS = "readings: 100,000 patients, 1 day"
POPULATIONS = {
    READINGS: (10_000, 24),
    LONG_HISTORY: (10_000, 14 * 24),
    MANY_PATIENTS: (100_000, 24),
}
NEW_WITH_FORECAST = '"accepted":1,|"status":"ok"|"horizon_minutes":60'


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mlserver-venv", type=Path, required=True)
    parser.add_argument("--seconds", type=int, default=8, help="of load for each measurement")
    parser.add_argument("--rounds", type=int, default=3, help="the median is reported")
    options = parser.parse_args()
    with ExitStack() as stack:
        # The working folder is on a real disk; the system's temporary one may be in memory.
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="bench-", dir=".")))
        lines = run(stack, folder.resolve(), options.mlserver_venv, options.seconds, options.rounds)
    print("\n".join(lines))


def run(
    stack: ExitStack, folder: Path, mlserver_venv: Path, seconds: int, rounds: int
) -> list[str]:
    data_dir = folder / "data"
    glucast = stack.enter_context(servers.glucast(data_dir))
    empty = stack.enter_context(servers.empty_route())
    mlservers = {
        name: stack.enter_context(servers.mlserver(mlserver_venv, folder / f"ml{size}", size))
        for name, size in (("MLServer", 0), ("MLServer, adaptive batching", 64))
    }
    inference = ("post", '"name":"mean"', _inference_request(folder))

    # The kinds take turns, so that a slow spell of the machine falls on all of them.
    rates: dict[str, list[wrk.Rate]] = defaultdict(list)
    store_bytes = {}
    for round_ in range(rounds):
        print(f"round {round_ + 1} of {rounds}", file=sys.stderr)
        rates[EMPTY].append(wrk.measure(empty, "/", seconds, "get", '"status":"ok"'))
        for name, server in mlservers.items():
            rates[name].append(wrk.measure(server, "/v2/models/model/infer", seconds, *inference))
        for name, size in POPULATIONS.items():
            population = populate(glucast, data_dir, *size)
            store_bytes[name], patients = population.bytes_each, population.wrk_arguments(folder)
            if name == READINGS:
                polls = ("polls", '"status":"ok"|"horizon_minutes":60', *patients)
                rates[POLLS].append(wrk.measure(glucast, "/", seconds, *polls))
            readings = ("readings", NEW_WITH_FORECAST, *patients)
            rates[name].append(wrk.measure(glucast, "/", seconds, *readings))

    half_rate = median(rate.per_second for rate in rates[READINGS]) / 2
    population = populate(glucast, data_dir, *POPULATIONS[READINGS])
    timed = latency.measure(glucast, population, half_rate, 3 * seconds)
    others = {
        f"Reading at {half_rate:,.0f} a second: p50, p99": _percentiles(timed.reading_ms),
        f"Reading to webhook ({len(timed.webhook_ms):,}): p50, p99": _percentiles(timed.webhook_ms),
        "Worker memory after the load": f"{glucast.process.memory_info().rss / 1e6:.0f} MB",
        "Start until ready": f"{glucast.start_seconds:.1f} s",
        "Redis for a patient: 1 day, 14 days": ", ".join(
            f"{store_bytes[name] / 1_000:.1f} KB" for name in (READINGS, LONG_HISTORY)
        ),
        "Nightscout upload of 10,440 entries": f"{bulk.nightscout_upload_seconds(glucast):.2f} s",
        "Slowest poll during a million-row import": (
            f"{bulk.slowest_poll_during_import_ms(glucast):.0f} ms"
        ),
        "A window in a batch of 64: the model, with its features": "{:.0f} µs, {:.0f} µs".format(
            *bulk.microseconds_a_window()
        ),
        "`glucast replay --json` of 90 days": f"{bulk.replay_seconds(folder):.1f} s",
    }
    return [
        f"{_processor()}, {os.cpu_count()} cores, Python {platform.python_version()}\n",
        *_rate_table(rates),
        "\n| measure | result |\n|---|---|",
        *(f"| {name} | {value} |" for name, value in others.items()),
    ]


def _rate_table(rates: dict[str, list[wrk.Rate]]) -> list[str]:
    lines = [
        "| load | a second | range | of the empty route | worker CPU, µs |",
        "|---|--:|--:|--:|--:|",
    ]
    yardstick = median(rate.per_second for rate in rates[EMPTY])
    for name, runs in rates.items():
        speeds, cpu = zip(*runs, strict=True)
        lines.append(
            f"| {name} | {median(speeds):,.0f} | {min(speeds):,.0f} to {max(speeds):,.0f} "
            f"| {median(speeds) / yardstick:.2f} | {median(cpu):.0f} |"
        )
    return lines


def _inference_request(folder: Path) -> Path:
    inputs = compute_inputs(Catalog().get(DEFAULT_MODEL).manifest.inputs, bulk.sample_windows(1))
    tensors = [
        {
            "name": name,
            "shape": x.shape,
            "datatype": "FP32",
            "data": x.astype(float).round(4).ravel().tolist(),
        }
        for name, x in inputs.items()
    ]
    path = folder / "inference.json"
    path.write_text(json.dumps({"inputs": tensors}, separators=(",", ":")))
    return path


def _percentiles(milliseconds: list[float]) -> str:
    return "{:.0f} ms, {:.0f} ms".format(*np.percentile(milliseconds, [50, 99]))


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return next(names, platform.machine())


if __name__ == "__main__":
    main()
