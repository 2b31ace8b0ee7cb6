"""The loops that every worker runs beside its requests."""

import asyncio
import logging
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager

from glucast.core.errors import GlucastError
from glucast.delivery.outbox import OutboxWorker
from glucast.delivery.sender import Sender
from glucast.delivery.timers import run_due_timers
from glucast.engine.engine import Engine

log = logging.getLogger(__name__)

_DRAIN_SECONDS = 3
_REFRESH_SECONDS = 2
_PAUSE_AFTER_FAILURE_SECONDS = 0.5


@asynccontextmanager
async def background_work(engine: Engine, sender: Sender) -> AsyncIterator[None]:
    outbox = OutboxWorker(engine, sender)
    engine.on_message = outbox.wake
    stopping = asyncio.Event()

    async def take_up_new_models() -> None:
        await asyncio.sleep(_REFRESH_SECONDS)
        await asyncio.to_thread(engine.catalog.refresh)

    async def remember_operator_hooks() -> None:
        await engine.operator_hooks()
        await asyncio.sleep(_REFRESH_SECONDS)

    refreshers = [
        asyncio.create_task(_repeat("models", take_up_new_models, stopping)),
        asyncio.create_task(_repeat("operator's webhooks", remember_operator_hooks, stopping)),
    ]
    loops = [
        asyncio.create_task(_repeat("outbox", outbox.step, stopping)),
        asyncio.create_task(_repeat("timers", lambda: run_due_timers(engine), stopping)),
    ]
    try:
        yield
    finally:
        # Not cancelled: work that was just leased would then wait out its lease.
        stopping.set()
        for task in refreshers:
            task.cancel()
        await asyncio.gather(*refreshers, *loops, return_exceptions=True)
        await outbox.drain(_DRAIN_SECONDS)


async def _repeat(name: str, step: Callable[[], Awaitable[None]], stopping: asyncio.Event) -> None:
    """Alarms depend on these loops, so nothing ends one. An outage is logged once."""
    failing = False
    while not stopping.is_set():
        try:
            await step()
        except Exception as error:
            if not failing:
                unexpected = not isinstance(error, GlucastError)
                cause = type(error).__name__ if unexpected else error
                log.error("%s paused: %s", name, cause, exc_info=unexpected)
            failing = True
            await asyncio.sleep(_PAUSE_AFTER_FAILURE_SECONDS)
        else:
            if failing:
                log.info("%s resumed", name)
            failing = False
