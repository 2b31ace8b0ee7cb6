"""Delivery by one worker when everyone alarms, to one operator-wide webhook on loopback.

`lows` times a reading from every patient at once, first with no alarm and then with an urgent low
that must be delivered. `silence` makes every patient's `no_data` due at once, and times new urgent
lows of other patients meanwhile.
"""

import argparse
import asyncio
import gc
import statistics
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterable
from pathlib import Path

import httpx
import orjson
import uvloop
from prometheus_client.parser import text_string_to_metric_families
from redis import Redis

from benchmarks import servers
from benchmarks.latency import Http
from benchmarks.population import Population, populate
from glucast.engine.patient_settings import PatientSettings
from glucast.engine.times import system_clock
from glucast.store.keys import PatientKeys

_CONNECTIONS = 128
_RUNS = 3
_CALM_MGDL, _URGENT_MGDL = 160, 45
# The first calm readings may end or start predictions that the simulated history had left.
_SETTLING_ROUNDS = 3
_PROBE_EVERY_SECONDS = 0.2
_MAX_SECONDS = 200
_PROBES = round(_MAX_SECONDS / _PROBE_EVERY_SECONDS)
_ADMIN = {"authorization": f"Bearer {servers.ADMIN_TOKEN}"}


class Exchange:
    """Posts readings, and notes when each patient's alarms arrive."""

    def __init__(self, server: servers.Server, population: Population) -> None:
        self.server, self._population = server, population
        self.raised: dict[str, dict[str, float]] = defaultdict(dict)  # by kind and patient
        self.events = 0
        self._idle: list[Http] = []
        self._unsent: list[bytes] = []
        self._wrong: list[bytes] = []

    async def open(self) -> None:
        loop = asyncio.get_running_loop()
        self._receiver = await loop.create_server(
            lambda: Http(self._on_webhook), "127.0.0.1", 0, backlog=1_024
        )
        hook = {"url": f"http://127.0.0.1:{self._receiver.sockets[0].getsockname()[1]}/"}
        url = f"{self.server.url}/v1/webhooks"
        httpx.post(url, json=hook, headers=_ADMIN, trust_env=False).raise_for_status()
        address = "127.0.0.1", self.server.port
        for _ in range(_CONNECTIONS):
            _, connection = await loop.create_connection(lambda: Http(self._on_reply), *address)
            self._idle.append(connection)

    def post(self, patients: Iterable[int], round_: int, mgdl: int) -> None:
        body = b'{"time":%d,"value":%d}' % (self._population.first_new_s + 60 * round_, mgdl)
        self._unsent += [
            b"POST /v1/patients/p%d/readings HTTP/1.1\r\nHost: localhost\r\n"
            b"Authorization: Bearer token-%d\r\nContent-Length: %d\r\n\r\n%b"
            % (number, number, len(body), body)
            for number in patients
        ]
        self._send()

    async def wait(self, is_done: Callable[[], bool] = lambda: True) -> None:
        """Until that holds and every reading has its reply."""
        async with asyncio.timeout(_MAX_SECONDS):
            while len(self._idle) < _CONNECTIONS or not is_done():
                await asyncio.sleep(0.005)
        if self._wrong:
            raise RuntimeError(f"{len(self._wrong)} replies were like {self._wrong[0]!r}")

    def _send(self) -> None:
        while self._idle and self._unsent:
            self._idle.pop().transport.write(self._unsent.pop())

    def _on_reply(self, connection: Http, body: bytes) -> None:
        if b'"accepted":1,' not in body or b'"horizon_minutes":60' not in body:
            self._wrong.append(body)
        self._idle.append(connection)
        self._send()

    def _on_webhook(self, connection: Http, body: bytes) -> None:
        event, self.events = orjson.loads(body), self.events + 1
        if event["type"] == "alarm.raised":
            data = event["data"]
            self.raised[data["alarm"]["kind"]].setdefault(data["patient"], time.perf_counter())
        connection.transport.write(b"HTTP/1.1 204 No Content\r\n\r\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("load", choices=["lows", "silence"])
    parser.add_argument("--patients", type=int, help="2,000 for lows, and 50,000 for silence")
    parser.add_argument("--days", type=int, help="of history: 14 for lows, and 1 for silence")
    options = parser.parse_args()
    is_lows = options.load == "lows"
    count = options.patients or (2_000 if is_lows else 50_000)
    hours = 24 * (options.days or (14 if is_lows else 1))
    with tempfile.TemporaryDirectory(prefix="bench-", dir=".") as folder:
        data_dir = Path(folder).resolve() / "data"
        with servers.glucast(data_dir) as server:
            total = count * _RUNS if is_lows else count + _PROBES
            exchange = Exchange(server, populate(server, data_dir, total, hours))
            gc.disable()  # Our own pauses would be counted against the server.
            work = _lows(exchange, count) if is_lows else _silence(exchange, count, data_dir)
            print("\n".join(uvloop.run(work)))


async def _lows(exchange: Exchange, count: int) -> list[str]:
    await exchange.open()

    async def timed(patients: range, round_: int, mgdl: int) -> tuple[float, float]:
        lows = exchange.raised["urgent_low"]
        awaited = len(lows) + (count if mgdl == _URGENT_MGDL else 0)
        started, cpu_before = time.perf_counter(), exchange.server.cpu_seconds()
        exchange.post(patients, round_, mgdl)
        await exchange.wait(lambda: len(lows) >= awaited)
        return time.perf_counter() - started, exchange.server.cpu_seconds() - cpu_before

    lines = [
        f"| {count:,} readings | no alarm | all low, until delivered | ratio | of worker CPU |",
        "|---|--:|--:|--:|--:|",
    ]
    for run in range(_RUNS):
        patients = range(run * count, (run + 1) * count)
        for round_ in range(_SETTLING_ROUNDS):
            await timed(patients, round_, _CALM_MGDL)
        await asyncio.sleep(1)
        events_before = exchange.events
        calm, calm_cpu = await timed(patients, _SETTLING_ROUNDS, _CALM_MGDL)
        await asyncio.sleep(0.5)
        if exchange.events > events_before:
            raise RuntimeError("the calm readings caused notifications")
        low, low_cpu = await timed(patients, _SETTLING_ROUNDS + 1, _URGENT_MGDL)
        lines.append(
            f"| run {run + 1} | {calm:.2f} s | {low:.2f} s | {low / calm:.1f} "
            f"| {low_cpu / calm_cpu:.1f} |"
        )
    return lines


async def _silence(exchange: Exchange, count: int, data_dir: Path) -> list[str]:
    await exchange.open()
    _make_silence_due(data_dir, count)
    started, cpu_before = time.perf_counter(), exchange.server.cpu_seconds()
    silences, lows = exchange.raised["no_data"], exchange.raised["urgent_low"]
    posted: dict[str, float] = {}
    while len(silences) < count and len(posted) < _PROBES:
        probe = count + len(posted)
        posted[f"p{probe}"] = time.perf_counter()
        exchange.post([probe], 0, _URGENT_MGDL)
        await asyncio.sleep(_PROBE_EVERY_SECONDS)
    await exchange.wait(lambda: posted.keys() <= lows.keys())
    late_ms = [1_000 * (lows[patient] - at) for patient, at in posted.items()]
    cpu_us = 1e6 * (exchange.server.cpu_seconds() - cpu_before) / count
    return [
        f"{len(silences):,} of {count:,} `no_data` alarms were delivered in "
        f"{max(silences.values()) - started:.1f} s, with {cpu_us:.0f} µs of worker CPU each; "
        f"{_expired(exchange.server):.0f} expired.",
        f"From posting a new urgent low to its webhook ({len(late_ms)} lows): "
        f"median {statistics.median(late_ms):.0f} ms, longest {max(late_ms):.0f} ms.",
    ]


def _make_silence_due(data_dir: Path, count: int) -> None:
    """The histories end some minutes ago, so a patience of one minute has run out."""
    impatient = PatientSettings.model_validate({"alarms": {"no_data_minutes": 1}}).stored()
    timers: dict[str, list[str]] = defaultdict(list)
    with Redis(unix_socket_path=str(data_dir / "valkey.sock"), socket_timeout=300) as store:
        pipeline = store.pipeline(transaction=False)
        for keys in (PatientKeys(f"p{number}") for number in range(count)):
            timers[keys.shard.timers].append(keys.id)
            pipeline.hset(keys.patient, "settings", impatient)
        pipeline.execute()
        for queue, ids in timers.items():
            pipeline.zadd(queue, dict.fromkeys(ids, system_clock()))
        pipeline.execute()


def _expired(server: servers.Server) -> float:
    text = httpx.get(f"{server.url}/metrics", headers=_ADMIN, trust_env=False).text
    (count,) = (
        sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
        if sample.name == "glucast_webhook_attempts_total" and sample.labels["outcome"] == "expired"
    )
    return count


if __name__ == "__main__":
    main()
