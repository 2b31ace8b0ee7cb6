"""Delivers the outbox at least once. Each message has its own task, so none waits for another."""

import asyncio
import logging
import random
from collections import Counter
from contextlib import suppress

from glucast import metrics
from glucast.actions import webhooks
from glucast.core.units import MINUTE_MS, SECOND_MS
from glucast.delivery.sender import Reply, Sender
from glucast.engine.access import Access
from glucast.engine.drafts import TEST_EVENT
from glucast.engine.engine import Engine
from glucast.engine.errors import NotFoundError, OverloadedError
from glucast.store.connection import StoreUnavailableError
from glucast.store.encoding import Attempt, Webhook
from glucast.store.keys import ALL_SHARDS, ShardKeys
from glucast.store.schedule import Parcel

log = logging.getLogger(__name__)

EXPIRY_MS = 30 * MINUTE_MS
POLL_SECONDS = 0.5
# An alarm is urgent, so waits stay short: a receiver that comes back has it within half a minute.
_FIRST_WAIT_MS = 2 * SECOND_MS
_LONGEST_WAIT_MS = 30 * SECOND_MS
_LEASE_MARGIN_MS = 5 * SECOND_MS
_EACH_SHARD = 8
_MAX_IN_FLIGHT = 2_048
# Keeps a receiver that hangs from taking up all of the above.
_MAX_IN_FLIGHT_EACH_URL = 64


class OutboxWorker:
    def __init__(self, engine: Engine, sender: Sender) -> None:
        self._engine = engine
        self._sender = sender
        self._lease_ms = round(sender.timeout_seconds * SECOND_MS) + _LEASE_MARGIN_MS
        self._tasks: set[asyncio.Task[None]] = set()
        self._in_flight: Counter[str] = Counter()
        self._news: set[ShardKeys] = set()
        self._woken = asyncio.Event()
        self._next_poll = 0.0

    def wake(self, shard: ShardKeys) -> None:
        self._news.add(shard)
        self._woken.set()

    async def step(self) -> None:
        """Waits for news or the next poll, then starts whatever is due."""
        loop = asyncio.get_running_loop()
        with suppress(TimeoutError):
            async with asyncio.timeout_at(self._next_poll):
                await self._woken.wait()
        shards = list(self._news)
        if loop.time() >= self._next_poll or not shards:
            shards, self._next_poll = ALL_SHARDS, loop.time() + POLL_SECONDS
        self._news.clear()
        self._woken.clear()
        if len(self._tasks) >= _MAX_IN_FLIGHT:
            return
        engine = self._engine
        for parcel in await engine.schedule.lease_parcels(
            shards, engine.clock(), self._lease_ms, _EACH_SHARD
        ):
            task = asyncio.create_task(self._deliver_safely(parcel))
            self._tasks.add(task)
            task.add_done_callback(self._tasks.discard)
            self.wake(parcel.keys.shard)  # It may hold more than one lease takes.

    async def drain(self, seconds: float) -> None:
        """What does not finish in time is tried again, by any process, when its lease ends."""
        if self._tasks:
            _, unfinished = await asyncio.wait(self._tasks, timeout=seconds)
            for task in unfinished:
                task.cancel()
            await asyncio.gather(*unfinished, return_exceptions=True)

    async def _deliver_safely(self, parcel: Parcel) -> None:
        try:
            await self._deliver(parcel)
        except (StoreUnavailableError, OverloadedError) as error:
            log.warning("webhook %s will be tried again: %s", parcel.message.id, error)
        except Exception:
            log.exception("webhook %s failed", parcel.message.id)

    async def _deliver(self, parcel: Parcel) -> None:
        engine, message = self._engine, parcel.message
        hook = await self._hook_of(parcel)
        if hook is None or (hook.disabled and message.type != TEST_EVENT):
            await engine.schedule.settle(parcel)
        elif engine.clock() - message.created_ms > EXPIRY_MS:
            await self._finish(parcel, "expired")
        elif message.attempts and await engine.schedule.is_superseded(parcel):
            await self._finish(parcel, "superseded")
        elif self._in_flight[hook.url] >= _MAX_IN_FLIGHT_EACH_URL:
            # Only an alarm waits its turn: anyone with a hook can queue tests without end.
            if message.type == TEST_EVENT:
                await self._finish(parcel, "failed", Reply(None, "the receiver is not keeping up"))
            else:
                await engine.schedule.settle(parcel, engine.clock() + SECOND_MS)
        else:
            self._in_flight[hook.url] += 1
            try:
                reply = await self._sender.send(hook, message, engine.clock())
            finally:
                self._in_flight[hook.url] -= 1
                if not self._in_flight[hook.url]:
                    del self._in_flight[hook.url]
            tried = message._replace(attempts=message.attempts + 1)
            await self._follow_up(Parcel(parcel.keys, tried), hook, reply)

    async def _follow_up(self, parcel: Parcel, hook: Webhook, reply: Reply) -> None:
        message, now_ms = parcel.message, self._engine.clock()
        delivered, gone = reply.status is not None and reply.status // 100 == 2, reply.status == 410
        if (gone and not hook.disabled) or (delivered and hook.disabled):
            with suppress(NotFoundError):
                await webhooks.set_disabled(self._engine, Access(message.owner), hook.id, gone)
                if gone:
                    log.error("webhook %s answered 410 Gone, and gets no more alarms", hook.id)
        if delivered:
            metrics.DELIVERY_SECONDS.observe((now_ms - message.created_ms) / SECOND_MS)
            await self._finish(parcel, "delivered", reply)
        elif gone:
            await self._finish(parcel, "disabled", reply)
        else:
            wait_ms = min(_FIRST_WAIT_MS * 2 ** (message.attempts - 1), _LONGEST_WAIT_MS)
            wait_ms = max(wait_ms * random.uniform(0.5, 1), reply.retry_after_seconds * SECOND_MS)
            retry_ms = round(min(now_ms + wait_ms, message.created_ms + EXPIRY_MS + 1))
            await self._finish(parcel, "failed", reply, retry_ms)

    async def _finish(
        self, parcel: Parcel, outcome: str, reply: Reply | None = None, retry_ms: int | None = None
    ) -> None:
        message, schedule = parcel.message, self._engine.schedule
        await schedule.settle(parcel, retry_ms)
        metrics.DELIVERIES.labels(outcome).inc()
        status, detail, _ = reply or Reply(None)
        attempt = Attempt(
            message.hook_id,
            message.id,
            message.type,
            self._engine.clock(),
            message.attempts,
            outcome,
            status,
            detail,
        )
        await schedule.log_attempt(message.owner, attempt)

    async def _hook_of(self, parcel: Parcel) -> Webhook | None:
        """Read at each try, so that a rotation or a deletion takes effect at once."""
        with suppress(NotFoundError):
            for hook in await webhooks.list_webhooks(self._engine, Access(parcel.message.owner)):
                if hook.id == parcel.message.hook_id:
                    return hook
        return None
