"""One worker follows many Nightscout sites on loopback, while one site hangs.

Every site has a day of history, and then an urgent low at a moment of its own. Meanwhile other
patients' readings are posted at a fixed rate, and each is timed from when it was due.
"""

import argparse
import asyncio
import itertools
import random
import tempfile
import time
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Any

import aiohttp
import numpy as np
import orjson
import uvloop
from aiohttp import web

from benchmarks import servers
from glucast.core.units import DAY_MS, HOUR_MS, MINUTE_MS, SECOND_MS
from glucast.engine.times import system_clock
from glucast.nightscout.uploads import iso_time

_EVERY_MS = 5 * MINUTE_MS
_POSTS_A_SECOND = 50
_ADDED_AT_ONCE = 8
_SHARE_ON_THE_HANGING_SITE = 0.05
# After the last low, long enough for one that is late to count as late and not as lost.
_GRACE_SECONDS = 90


class Sites:
    """Each number is a source. Those below `hanging_below` are on the site that hangs."""

    def __init__(self, count: int) -> None:
        self.dice = random.Random(0)
        now_ms = system_clock()
        self.phase_ms = [now_ms - self.dice.randrange(_EVERY_MS) for _ in range(count)]
        self.low_ms: dict[int, int] = {}
        self.heard_ms: dict[int, int] = {}
        self.hanging_below = 0
        self.requests = self.hung_requests = 0

    async def entries(self, request: web.Request) -> web.Response:
        number, now_ms = await self._admit(request), system_clock()
        low_ms = self.low_ms.get(number, now_ms + 1)
        steady_ms = range(self.phase_ms[number] - DAY_MS, min(now_ms, low_ms), _EVERY_MS)
        readings = [(at_ms, 120 + at_ms // _EVERY_MS % 3) for at_ms in steady_ms]
        readings += [(low_ms, 45)] * (low_ms <= now_ms)
        first_ms = int(request.query["find[date][$gte]"])
        last_ms = int(request.query.get("find[date][$lte]", now_ms))
        found = [
            {"type": "sgv", "date": at_ms, "sgv": mgdl, "direction": "Flat", "device": "xDrip"}
            for at_ms, mgdl in reversed(readings)
            if first_ms <= at_ms <= last_ms
        ]
        return web.Response(body=orjson.dumps(found), content_type="application/json")

    async def treatments(self, request: web.Request) -> web.Response:
        phase_ms = self.phase_ms[await self._admit(request)]
        first, last = (request.query[f"find[created_at][{end}]"] for end in ("$gte", "$lte"))
        found = [
            {"_id": f"{at_ms:024x}", "created_at": at, "eventType": "Bolus", "insulin": 1}
            for at_ms in range(phase_ms, phase_ms - DAY_MS, -3 * HOUR_MS)
            if first <= (at := iso_time(at_ms)) <= last
        ]
        return web.Response(body=orjson.dumps(found), content_type="application/json")

    async def webhook(self, request: web.Request) -> web.Response:
        data = orjson.loads(await request.read())["data"]
        self.heard_ms.setdefault(int(data["patient"].removeprefix("s")), system_clock())
        return web.Response(status=204)

    async def _admit(self, request: web.Request) -> int:
        self.requests += 1
        if (number := int(request.match_info["number"])) < self.hanging_below:
            self.hung_requests += 1
            await asyncio.sleep(3_600)
        return number


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sources", type=int, default=1_000)
    parser.add_argument("--seconds", type=int, default=120, help="over which the lows appear")
    options = parser.parse_args()
    with (
        tempfile.TemporaryDirectory(prefix="bench-", dir=".") as folder,
        servers.glucast(Path(folder).resolve() / "data") as server,
    ):
        print("\n".join(uvloop.run(measure(server, options.sources, options.seconds))))


async def measure(server: servers.Server, count: int, seconds: int) -> list[str]:
    sites, app = Sites(count), web.Application()
    app.router.add_get("/{number}/api/v1/entries/sgv.json", sites.entries)
    app.router.add_get("/{number}/api/v1/treatments.json", sites.treatments)
    app.router.add_post("/webhook", sites.webhook)
    runner = web.AppRunner(app, access_log=None, handler_cancellation=True, shutdown_timeout=0.1)
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", 0, backlog=2_048).start()
    headers = {"authorization": f"Bearer {servers.ADMIN_TOKEN}"}
    try:
        async with aiohttp.ClientSession(server.url, headers=headers) as session:
            url = f"http://127.0.0.1:{runner.addresses[0][1]}"
            return await _phases(server, session, sites, url, seconds)
    finally:
        await runner.cleanup()


async def _phases(
    server: servers.Server, session: aiohttp.ClientSession, sites: Sites, url: str, seconds: int
) -> list[str]:
    count, posts = len(sites.phase_ms), itertools.count()
    hanging = max(1, round(count * _SHARE_ON_THE_HANGING_SITE))

    async def call(method: str, path: str, body: object = None) -> Any:
        async with session.request(method, path, json=body, raise_for_status=True) as reply:
            return await reply.json()

    async def post() -> None:
        reading = {"time": system_clock(), "value": 120}
        await call("POST", f"/v1/patients/p{next(posts) % 2_000}/readings", reading)

    async def add(numbers: range) -> None:
        for number in numbers:
            source = {"kind": "nightscout", "url": f"{url}/{number}"}
            await call("POST", f"/v1/patients/s{number}/sources", source)
        for number in numbers:
            while True:
                (listed,) = await call("GET", f"/v1/patients/s{number}/sources")
                if listed["error"] or listed["warning"]:
                    raise RuntimeError(f"a source did not catch up: {listed}")
                if listed["status"] == "ok" and not listed["backfilling"]:
                    break
                await asyncio.sleep(0.5)

    async def add_all() -> None:
        await asyncio.gather(*(add(range(n, count, _ADDED_AT_ONCE)) for n in range(_ADDED_AT_ONCE)))

    async def go_low() -> None:
        await call("POST", "/v1/webhooks", {"url": f"{url}/webhook", "kinds": ["urgent_low"]})
        sites.hanging_below, now_ms = hanging, system_clock()
        for number in range(hanging, count):
            sites.low_ms[number] = now_ms + sites.dice.randrange(seconds * SECOND_MS)
        deadline = time.monotonic() + seconds + _GRACE_SECONDS
        while len(sites.heard_ms) < len(sites.low_ms) or not sites.hung_requests:
            if time.monotonic() > deadline:
                raise RuntimeError(f"{len(sites.heard_ms)} of {len(sites.low_ms)} lows were heard")
            await asyncio.sleep(0.5)

    lines = [
        "| meanwhile | seconds | requests to sites | worker CPU | a posted reading: p50, p99 |",
        "|---|--:|--:|--:|--:|",
    ]
    await post()  # The first one loads the model.
    for name, work in (
        ("no source is followed", lambda: asyncio.sleep(min(seconds, 20))),
        (f"{count:,} sources are added, and fetch a day each", add_all),
        (f"{count:,} sources are followed, of which {hanging} hang", go_low),
    ):
        started, cpu_before, sites.requests = time.perf_counter(), server.cpu_seconds(), 0
        p50, p99 = np.percentile(await _latencies_ms(post, work), [50, 99])
        took = time.perf_counter() - started
        lines.append(
            f"| {name} | {took:.0f} | {sites.requests:,} "
            f"| {(server.cpu_seconds() - cpu_before) / took:.0%} | {p50:.1f} ms, {p99:.1f} ms |"
        )
    late = [
        (sites.heard_ms[number] - low_ms) / SECOND_MS for number, low_ms in sites.low_ms.items()
    ]
    return [
        *lines,
        f"\nFrom a low on its site to its webhook ({len(late):,} lows): "
        f"median {np.median(late):.0f} s, longest {max(late):.0f} s.",
    ]


async def _latencies_ms(
    request: Callable[[], Awaitable[None]], work: Callable[[], Awaitable[None]]
) -> list[float]:
    """Of requests at a fixed rate, for as long as `work` takes."""

    async def timed(due: float) -> float:
        await request()
        return 1_000 * (time.perf_counter() - due)

    working, requests, start = asyncio.ensure_future(work()), [], time.perf_counter()
    while not working.done():
        due = start + len(requests) / _POSTS_A_SECOND
        await asyncio.sleep(due - time.perf_counter())
        requests.append(asyncio.create_task(timed(due)))
    await working
    return await asyncio.gather(*requests)


if __name__ == "__main__":
    main()
