"""Many open streams: how soon each shows its patient's new reading, and what they cost at rest."""

import asyncio
import resource
import time
from dataclasses import dataclass

import httpx
import uvloop

from benchmarks.population import Population
from benchmarks.servers import ADMIN_TOKEN, Server
from glucast.engine.times import rfc3339

_OPENED_AT_ONCE = 250
_READINGS_A_REQUEST = 250
_REST_SECONDS = 3


@dataclass(frozen=True)
class Streamed:
    delays_ms: list[float]  # from sending the reading to its event
    all_seen_seconds: float
    resting_share_of_a_core: float
    bytes_each: float


class _Listener(asyncio.Protocol):
    def __init__(self) -> None:
        self.expect(b'"status":"ok"')

    def expect(self, text: bytes) -> None:
        self._text, self._received = text, b""
        self.seen: asyncio.Future[float] = asyncio.get_running_loop().create_future()

    def data_received(self, data: bytes) -> None:
        self._received += data
        if self._text in self._received and not self.seen.done():
            self.seen.set_result(time.perf_counter())


def measure(server: Server, population: Population) -> Streamed:
    """One stream for each patient, with their own token. Then all get a reading, in bulk."""
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most, population.patients + 1_024), most))
    return uvloop.run(asyncio.wait_for(_run(server, population), 120))


async def _run(server: Server, population: Population) -> Streamed:
    loop, transports, listeners = asyncio.get_running_loop(), [], []
    memory_before = server.process.memory_info().rss
    for patient in range(population.patients):
        transport, listener = await loop.create_connection(_Listener, "127.0.0.1", server.port)
        transport.write(
            b"GET /v1/patients/p%d/stream HTTP/1.1\r\nHost: localhost\r\n"
            b"Authorization: Bearer token-%d\r\n\r\n" % (patient, patient)
        )
        transports.append(transport)
        listeners.append(listener)
        if patient % _OPENED_AT_ONCE == 0:
            await listener.seen
    await asyncio.gather(*(each.seen for each in listeners))
    memory = server.process.memory_info().rss - memory_before
    cpu_before = server.cpu_seconds()
    await asyncio.sleep(_REST_SECONDS)
    resting = (server.cpu_seconds() - cpu_before) / _REST_SECONDS

    for listener in listeners:
        listener.expect(f'"current":{{"time":"{rfc3339(population.first_new_s * 1_000)}"'.encode())
    sent = await _post_to_all(server, population)
    seen = await asyncio.gather(*(each.seen for each in listeners))
    for transport in transports:
        transport.close()
    delays_ms = [1_000 * (end - start) for start, end in zip(sent, seen, strict=True)]
    return Streamed(delays_ms, max(seen) - sent[0], resting, memory / population.patients)


async def _post_to_all(server: Server, population: Population) -> list[float]:
    """One request after another. Returns when each patient's reading was sent."""
    sent, coming = [], population.coming_mgdl
    readings = [
        {"patient": f"p{n}", "time": population.first_new_s, "value": coming[n % len(coming)][0]}
        for n in range(population.patients)
    ]
    headers = {"authorization": f"Bearer {ADMIN_TOKEN}"}
    async with httpx.AsyncClient(headers=headers, trust_env=False, timeout=60) as client:
        for start in range(0, len(readings), _READINGS_A_REQUEST):
            some = readings[start : start + _READINGS_A_REQUEST]
            sent += [time.perf_counter()] * len(some)
            (await client.post(f"{server.url}/v1/readings", json=some)).raise_for_status()
    return sent
