"""One way to run scripts on a single Redis or on a cluster, and to fail quickly when it is down.

A script takes a list of items as MessagePack and returns one result for each. Items go in one call
to a single server, and in one call for each shard, pipelined, to a cluster.
"""

import asyncio
import hashlib
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import msgpack
from redis.asyncio import Redis, RedisCluster
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import (
    AuthenticationError,
    NoScriptError,
    OutOfMemoryError,
    RedisClusterException,
    RedisError,
)
from redis.exceptions import ConnectionError as RedisConnectionError

from glucast.core.errors import GlucastError

_FAILURES = (RedisError, RedisClusterException, OSError, TimeoutError)

# A key that places the item in its shard, and what the script is given as `item`.
Item = tuple[str, Any]


class StoreUnavailableError(GlucastError):
    """Redis did not confirm the work. Whether a write took effect is unknown; repeat it."""


class Script:
    def __init__(self, each_item: str, writes: bool = False) -> None:
        """`each_item` is the body of a Lua function of `key` and `item`."""
        self.source = (
            f"local function run(key, item)\n{each_item}\nend\n"
            "local results = {}\n"
            "for i, item in ipairs(cmsgpack.unpack(ARGV[1])) do\n"
            "  results[i] = run(KEYS[i], item) or false\n"
            "end\n"
            "return results"
        )
        self.sha = hashlib.sha1(self.source.encode(), usedforsecurity=False).hexdigest()
        self.writes = writes


_COMMAND = Script("return redis.call(item[1], key, unpack(item, 2))")


class Connection:
    def __init__(self, url: str, timeout_seconds: float = 2, wait_replicas: int = 0) -> None:
        self._url = url
        self._timeout_seconds = timeout_seconds
        self._wait_replicas = wait_replicas
        self._options: dict[str, Any] = {
            "protocol": 2,
            "socket_timeout": None,  # `run` bounds the whole exchange
            "socket_connect_timeout": timeout_seconds,
            "max_connections": 2**16,
        }
        # One immediate retry replaces a pooled connection that a restart has closed.
        retry = Retry(NoBackoff(), 1, (RedisConnectionError,))
        try:
            self._client: Redis | RedisCluster = Redis.from_url(url, retry=retry, **self._options)
        except ValueError as error:
            raise GlucastError(f"the Redis URL is not usable: {error}") from None
        self._identified = False
        # Lua's MessagePack has no binary type; its strings hold any bytes.
        self._pack = msgpack.Packer(use_bin_type=False).pack

    async def run(self, script: Script, items: Sequence[Item]) -> list[Any]:
        """One result an item. Where a shard failed, its items hold a StoreUnavailableError."""
        if not items:
            return []
        try:
            async with asyncio.timeout(self._timeout_seconds):
                if not self._identified:
                    await self._identify()
                if isinstance(self._client, RedisCluster):
                    return await self._run_on_cluster(self._client, script, items)
                return await self._run_on_server(self._client, script, items)
        except _FAILURES as error:
            return [_unavailable(error)] * len(items)

    async def run_all(self, script: Script, items: Sequence[Item]) -> list[Any]:
        """As `run`, but raises if any item failed."""
        results = await self.run(script, items)
        for result in results:
            if isinstance(result, StoreUnavailableError):
                raise StoreUnavailableError(*result.args)
        return results

    async def commands(self, commands: Sequence[tuple[Any, ...]]) -> list[Any]:
        """Plain one-key commands, each as (name, key, *arguments), in one round trip."""
        items = [(key, [name, *map(str, arguments)]) for name, key, *arguments in commands]
        return await self.run_all(_COMMAND, items)

    async def command(self, name: str, key: str, *arguments: str | int) -> Any:
        return (await self.commands([(name, key, *arguments)]))[0]

    async def close(self) -> None:
        await self._client.aclose()

    async def _identify(self) -> None:
        server = self._client
        clustered = isinstance(server, Redis) and (await server.info("cluster"))["cluster_enabled"]
        if clustered and self._client is server:
            retry = Retry(NoBackoff(), 0)
            self._client = RedisCluster.from_url(
                self._url, retry=retry, require_full_coverage=False, **self._options
            )
        self._identified = True

    def _call(self, script: Script, items: Sequence[Item], cached: bool) -> tuple[Any, ...]:
        head = ("EVALSHA", script.sha) if cached else ("EVAL", script.source)
        keys, arguments = zip(*items, strict=True)
        return (*head, len(keys), *keys, self._pack(arguments))

    def _wait(self, script: Script) -> tuple[Any, ...] | None:
        if not (script.writes and self._wait_replicas):
            return None
        return "WAIT", self._wait_replicas, round(self._timeout_seconds * 500)

    def _unconfirmed(self, replicas: Any) -> StoreUnavailableError | None:
        if isinstance(replicas, int) and replicas >= self._wait_replicas:
            return None
        return StoreUnavailableError("too few Redis replicas confirmed the write")

    async def _run_on_server(
        self, server: Redis, script: Script, items: Sequence[Item], cached: bool = True
    ) -> list[Any]:
        # WAIT covers the writes of its own connection, so it shares the pipeline.
        pipeline = server.pipeline(transaction=False)
        pipeline.execute_command(*self._call(script, items, cached))
        if wait := self._wait(script):
            pipeline.execute_command(*wait)
        results, *confirmed = await pipeline.execute(raise_on_error=False)
        if isinstance(results, NoScriptError):
            return await self._run_on_server(server, script, items, cached=False)
        if isinstance(results, Exception):
            raise results
        if confirmed and (failure := self._unconfirmed(confirmed[0])):
            return [failure] * len(items)
        return list(results)

    async def _run_on_cluster(
        self, cluster: RedisCluster, script: Script, items: Sequence[Item]
    ) -> list[Any]:
        await cluster.initialize()
        rows_by_shard: dict[str, list[int]] = defaultdict(list)
        for row, (key, _) in enumerate(items):
            rows_by_shard[key.partition("}")[0]].append(row)
        results: list[Any] = [None] * len(items)
        waiting = list(rows_by_shard.values())
        for cached in (True, False):
            calls = [self._call(script, [items[row] for row in rows], cached) for rows in waiting]
            nodes = [cluster.get_node_from_key(items[rows[0]][0]) for rows in waiting]
            pipeline = cluster.pipeline()
            for call, node in zip(calls, nodes, strict=True):
                pipeline.execute_command(*call, target_nodes=node)
            wait = self._wait(script)
            waited = list({node.name: node for node in nodes if node}.values()) if wait else []
            for node in waited:
                pipeline.execute_command(*wait or (), target_nodes=node)
            replies = await pipeline.execute(raise_on_error=False, allow_redirections=False)
            confirmed = {n.name: r for n, r in zip(waited, replies[len(calls) :], strict=True)}
            failed = []
            for rows, node, reply in zip(waiting, nodes, replies, strict=False):
                failure = None
                if isinstance(reply, Exception):
                    failure = _unavailable(reply)
                    failed.append((rows, reply))
                elif wait and node:
                    failure = self._unconfirmed(confirmed[node.name])
                for position, row in enumerate(rows):
                    results[row] = failure or reply[position]
            if not failed:
                break
            if not all(isinstance(reply, NoScriptError) for _, reply in failed):
                await cluster.nodes_manager.initialize()
            waiting = [rows for rows, _ in failed]
        return results


def _unavailable(error: BaseException) -> StoreUnavailableError:
    """Names the cause without Redis's own text, which can quote addresses and arguments."""
    if isinstance(error, OutOfMemoryError):
        return StoreUnavailableError("Redis is at its memory limit")
    if isinstance(error, AuthenticationError):
        return StoreUnavailableError("Redis refused the user name or password")
    return StoreUnavailableError(f"Redis is unavailable ({type(error).__name__})")
