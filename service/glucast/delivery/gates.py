"""Limits the requests that are under way to one receiver, so that one that hangs holds few."""

import asyncio
import time
from collections.abc import AsyncIterator, Hashable
from contextlib import asynccontextmanager
from dataclasses import dataclass, field

MAX_WAIT_SECONDS = 3
_AT_ONCE = 64
_MAX_WAITING = 1_024
_STALLED_SECONDS = 1


class CrowdedError(Exception):
    """The receiver is not keeping up."""


@dataclass(slots=True)
class _Gate:
    places: asyncio.Semaphore = field(default_factory=lambda: asyncio.Semaphore(_AT_ONCE))
    users: int = 0
    entered_at: float = 0


class Gates:
    def __init__(self) -> None:
        self._gates: dict[Hashable, _Gate] = {}

    @asynccontextmanager
    async def enter(self, receiver: Hashable) -> AsyncIterator[None]:
        """Waits briefly for a place while the line moves. Otherwise raises CrowdedError."""
        gate = self._gates.get(receiver) or self._gates.setdefault(receiver, _Gate())
        is_stalled = time.monotonic() - gate.entered_at > _STALLED_SECONDS
        if gate.users >= _AT_ONCE + (0 if is_stalled else _MAX_WAITING):
            raise CrowdedError
        gate.users += 1
        try:
            try:
                async with asyncio.timeout(MAX_WAIT_SECONDS):
                    await gate.places.acquire()
            except TimeoutError:
                raise CrowdedError from None
            gate.entered_at = time.monotonic()
            try:
                yield
            finally:
                gate.places.release()
        finally:
            gate.users -= 1
            if not gate.users:
                del self._gates[receiver]
