"""Reading a source's history: at first as far as retention allows, then the last day anew."""

import time
from collections.abc import Awaitable, Callable

from glucast.core.units import DAY_MS, HOUR_MS, MINUTE_MS
from glucast.sources.errors import SourceError
from glucast.sources.intake import Intake
from glucast.sources.visit import Visit

_SWEEP_EVERY_MS = 15 * MINUTE_MS
_SWEEP_STEP_MS = DAY_MS + HOUR_MS
_SWEEP_RETRY_MS = 2 * MINUTE_MS
_SWEEP_SECONDS = 4  # of one poll


async def sweep_back(
    visit: Visit, intake: Intake, name: str, read: Callable[[range], Awaitable[None]]
) -> None:
    """Goes back a day at a time, over as many polls as that takes."""
    now_ms, deadline = visit.now_ms, time.monotonic() + _SWEEP_SECONDS
    sweep = visit.memory.setdefault(name, {"began": 0, "floor": 0, "reached": 0, "resume": 0})
    if now_ms < sweep["began"]:  # The server's clock has gone back.
        sweep |= {"began": 0, "floor": 0, "reached": 0, "resume": 0}
    if now_ms < sweep["resume"]:
        if "error" in sweep:
            raise SourceError(sweep["error"])
        return
    sweep.pop("error", None)
    oldest_ms = now_ms - visit.settings.retention_ms
    if sweep["reached"] <= max(sweep["floor"], oldest_ms):
        # From the last sweep's start, so that an outage of any length leaves no gap.
        sweep |= {"floor": sweep["began"] - DAY_MS, "began": now_ms, "reached": now_ms}
    while sweep["reached"] > (floor_ms := max(sweep["floor"], oldest_ms)):
        if time.monotonic() > deadline or not intake.history.has_room:
            intake.followed.backfilling = True
            return
        span_ms = range(max(floor_ms, sweep["reached"] - _SWEEP_STEP_MS), sweep["reached"])
        try:
            await read(span_ms)
        except SourceError as error:
            sweep |= {"error": str(error), "resume": now_ms + _SWEEP_RETRY_MS}
            raise
        sweep["reached"] = span_ms.start
    sweep["resume"] = now_ms + _SWEEP_EVERY_MS
