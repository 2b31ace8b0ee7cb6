"""Runs the alarm rules for patients whose timer is due, those with a low first."""

import asyncio

from glucast.actions.alarms import run_timer
from glucast.core.units import SECOND_MS
from glucast.engine.engine import Engine

POLL_SECONDS = 0.5
_LEASE_MS = 10 * SECOND_MS
# A larger round would hold the processor for longer, and so delay a new low.
_EACH_SHARD = 2


async def run_due_timers(engine: Engine) -> None:
    """One round. A timer that fails falls due again when its lease ends."""
    due = await engine.schedule.lease_timers(engine.clock(), _LEASE_MS, _EACH_SHARD)
    if not due:
        await asyncio.sleep(POLL_SECONDS)
    timers = [run_timer(engine, patient_id) for patient_id in due]
    for outcome in await asyncio.gather(*timers, return_exceptions=True):
        if outcome is not None:
            raise outcome
