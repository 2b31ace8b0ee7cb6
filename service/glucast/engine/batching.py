"""Gathers concurrent requests into batches, with no added wait when there is only one."""

import asyncio
import copy
from collections import deque
from collections.abc import Awaitable, Callable, Hashable, Sequence
from typing import Generic, TypeVar

from glucast.engine.errors import OverloadedError

Job = TypeVar("Job")
Result = TypeVar("Result")

MAX_BATCH = 128
# While one batch waits for Redis, another uses the processor.
_LANES = 2
# Each batch has a fixed cost, so a few requests wait for the lane that is already running.
_WORTH_ANOTHER_LANE = 32
_TURNS_BETWEEN_BATCHES = 3
_MAX_WAIT_SECONDS = 1.0


class Batcher(Generic[Job, Result]):
    def __init__(
        self,
        run: Callable[[list[Job]], Awaitable[Sequence[Result | Exception]]],
        max_pending: int,
    ) -> None:
        self._run = run
        self._max_pending = max_pending
        self._pending: deque[tuple[Job, Hashable, asyncio.Future[Result], float]] = deque()
        self._busy: set[Hashable] = set()
        self._lanes: set[asyncio.Task[None]] = set()

    def submit(self, job: Job, key: Hashable = None) -> asyncio.Future[Result]:
        """Jobs with the same key run one after another, in the order given."""
        loop = asyncio.get_running_loop()
        future: asyncio.Future[Result] = loop.create_future()
        if len(self._pending) >= self._max_pending:
            future.set_exception(OverloadedError("too many requests are waiting"))
            return future
        self._pending.append((job, key, future, loop.time() + _MAX_WAIT_SECONDS))
        if self._has_work_for(len(self._lanes) + 1):
            self._lanes.add(loop.create_task(self._work()))
        return future

    def _has_work_for(self, lanes: int) -> bool:
        return lanes == 1 or (lanes <= _LANES and len(self._pending) >= _WORTH_ANOTHER_LANE)

    async def _work(self) -> None:
        try:
            while self._has_work_for(len(self._lanes)) and (batch := self._take()):
                try:
                    results = await self._run([job for job, _, _ in batch])
                except Exception as error:
                    results = [error] * len(batch)
                for (_, key, future), result in zip(batch, results, strict=True):
                    self._busy.discard(key)
                    if future.cancelled():
                        continue
                    if isinstance(result, Exception):
                        # One error may stand for many jobs; each raise needs its own traceback.
                        future.set_exception(copy.copy(result).with_traceback(result.__traceback__))
                    else:
                        future.set_result(result)
                # Lets the replies go out and the requests that have already arrived be read, so
                # that a busy worker makes few large batches rather than many small ones.
                for _ in range(_TURNS_BETWEEN_BATCHES):
                    await asyncio.sleep(0)
        finally:
            self._lanes.discard(asyncio.current_task())

    def _take(self) -> list[tuple[Job, Hashable, asyncio.Future[Result]]]:
        now = asyncio.get_running_loop().time()
        batch: list[tuple[Job, Hashable, asyncio.Future[Result]]] = []
        blocked = []
        while self._pending and len(batch) < MAX_BATCH:
            job, key, future, deadline = entry = self._pending.popleft()
            if future.cancelled():
                continue
            if now > deadline:
                future.set_exception(OverloadedError("the request waited too long for its turn"))
            elif key in self._busy:
                blocked.append(entry)
            else:
                batch.append((job, key, future))
                if key is not None:
                    self._busy.add(key)
        self._pending.extendleft(reversed(blocked))
        return batch
