"""Exchanges with one Redis server, which stop waiting for it once it has shown that it is hung.

Requests travel in batches, so each wait for a sick cluster node holds up other nodes' patients.
"""

import asyncio
from collections.abc import Sequence
from typing import Any

import hiredis
from redis.asyncio.connection import AbstractConnection, Connection, parse_url
from redis.exceptions import ConnectionError as RedisConnectionError
from redis.exceptions import ReadOnlyError, RedisError, ResponseError

from glucast.core.errors import GlucastError

Command = tuple[Any, ...]

# Each webhook in flight talks to Redis by itself; thousands must not mean as many sockets.
_MAX_LINKS = 64


class UnconfirmedError(Exception):
    """The primary took the write, but too few replicas are known to have it."""


class Node:
    def __init__(self, options: dict[str, Any], timeout_seconds: float, wait_replicas: int) -> None:
        self._options = options
        self._timeout_seconds = timeout_seconds
        self._wait_replicas = wait_replicas
        self._wait = "WAIT", wait_replicas, max(1, round(timeout_seconds * 500))
        self._idle: list[AbstractConnection] = []
        self._turns = asyncio.Semaphore(_MAX_LINKS)
        self._closed = False
        # Each runs while the server has that fault, so that requests need not find out again.
        self._hung: asyncio.Task[None] | None = None
        self._short_of_replicas: asyncio.Task[None] | None = None

    @classmethod
    def from_url(cls, url: str, timeout_seconds: float, wait_replicas: int) -> "Node":
        # `_attempt` bounds the whole exchange.
        fixed = {"protocol": 2, "socket_timeout": None, "socket_connect_timeout": None}
        try:
            node = cls({**parse_url(url), **fixed}, timeout_seconds, wait_replicas)
            node._idle.append(node._new_link())
        except (ValueError, TypeError, RedisError):
            # The parser's own message can quote the password.
            raise GlucastError(
                "the Redis URL is not usable: write redis://[user:password@]host:port, "
                "rediss://... or unix://..., percent-encode the password, and check any options"
            ) from None
        return node

    @property
    def host(self) -> str:
        return str(self._options.get("host", "localhost"))

    def sibling(self, host: str, port: int) -> "Node":
        """Another server, reached with the same credentials."""
        options = self._options | {"host": host, "port": port}
        return Node(options, self._timeout_seconds, self._wait_replicas)

    async def exchange(self, commands: Sequence[Command]) -> list[Any]:
        """One reply for each command; a failure is an exception in its place."""
        async with self._turns:
            if self._hung:
                return [TimeoutError()] * len(commands)
            replies = await self._attempt(commands)
        if isinstance(replies[0], TimeoutError) and not (self._hung or self._closed):
            self._hung = asyncio.create_task(self._await_answer())
        return replies

    async def write(self, commands: Sequence[Command], key: str) -> list[Any]:
        """As `exchange`, and waits for the replicas. `key` is one that the commands write."""
        if not self._wait_replicas:
            return await self.exchange(commands)
        if self._short_of_replicas:
            # Still written: an alarm must go out, whether or not its reading gets a 200.
            replies = await self.exchange(commands)
        else:
            # WAIT covers the writes of its own connection, so it goes in the same exchange.
            *replies, replicas = await self.exchange([*commands, self._wait])
            if isinstance(replicas, int) and replicas >= self._wait_replicas:
                return replies
            if isinstance(replicas, int) and not (self._short_of_replicas or self._closed):
                self._short_of_replicas = asyncio.create_task(self._await_replicas(key))
        return [reply if isinstance(reply, Exception) else UnconfirmedError() for reply in replies]

    async def close(self) -> None:
        """Exchanges under way may finish."""
        self._closed = True
        watchers = [task for task in (self._hung, self._short_of_replicas) if task]
        for task in watchers:
            task.cancel()
        await asyncio.gather(*watchers, return_exceptions=True)
        await self._drop_idle()

    async def _await_answer(self) -> None:
        await self._drop_idle()  # After a move to another address, they all lead nowhere.
        while isinstance((await self._attempt([("PING",)]))[0], TimeoutError):
            continue
        self._hung = None

    async def _await_replicas(self, key: str) -> None:
        # Without a write of its own to confirm, WAIT would count a hung replica.
        probe = "SET", key.partition("}")[0] + "}:probe", 1, "PX", 1_000
        while True:
            _, replicas = await self.exchange([probe, self._wait])
            if not isinstance(replicas, int) or replicas >= self._wait_replicas:
                break
        self._short_of_replicas = None

    async def _attempt(self, commands: Sequence[Command]) -> list[Any]:
        link = self._idle.pop() if self._idle else self._new_link()
        reusable = False
        try:
            async with asyncio.timeout(self._timeout_seconds):
                was_open = link.is_connected
                try:
                    replies = await _converse(link, commands)
                except RedisConnectionError:
                    if not was_open:
                        raise
                    # A restart closed it while it lay idle. A commit cannot apply twice.
                    await link.disconnect(nowait=True)
                    replies = await _converse(link, commands)
            # A primary that was demoted: a new connection finds its successor under the same name.
            reusable = not (self._closed or isinstance(replies[0], ReadOnlyError))
            return replies
        except (RedisError, OSError) as error:
            return [error] * len(commands)
        finally:
            if reusable:
                self._idle.append(link)
            else:
                await link.disconnect(nowait=True)

    def _new_link(self) -> AbstractConnection:
        options = dict(self._options)
        link: AbstractConnection = options.pop("connection_class", Connection)(**options)
        return link

    async def _drop_idle(self) -> None:
        while self._idle:
            await self._idle.pop().disconnect(nowait=True)


async def _converse(link: AbstractConnection, commands: Sequence[Command]) -> list[Any]:
    # In C: a batch declares hundreds of keys, and redis-py would pack each one in Python.
    packed = b"".join(map(hiredis.pack_command, commands))
    await link.send_packed_command(packed, check_health=False)
    replies = []
    for _ in commands:
        try:
            replies.append(await link.read_response())
        except ResponseError as error:
            replies.append(error)
    return replies
