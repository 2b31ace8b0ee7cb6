"""One way to run scripts on a single Redis or on a cluster, and to fail quickly when it is down.

A script takes a list of items as MessagePack and returns one result for each. Items go in one call
to a single server, and in one call for each shard, pipelined, to a cluster.
"""

import asyncio
import hashlib
import logging
import time
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import msgpack
from redis.exceptions import (
    AuthenticationError,
    ClusterCrossSlotError,
    ClusterDownError,
    MovedError,
    NoScriptError,
    OutOfMemoryError,
    ResponseError,
)

from glucast import metrics
from glucast.core.errors import GlucastError
from glucast.store.cluster import Cluster
from glucast.store.node import Command, Node, UnconfirmedError

log = logging.getLogger(__name__)

_ONLY_FROM_A_CLUSTER = (MovedError, ClusterCrossSlotError, ClusterDownError)
_LOG_EVERY_SECONDS = 30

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
        self._server = Node.from_url(url, timeout_seconds, wait_replicas)
        self._cluster = Cluster(self._server)
        self._quiet_until: dict[str, float] = {}
        # Lua's MessagePack has no binary type; its strings hold any bytes.
        self._pack = msgpack.Packer(use_bin_type=False).pack

    async def run(self, script: Script, items: Sequence[Item]) -> list[Any]:
        """One result an item. Where a shard failed, its items hold a StoreUnavailableError."""
        if not items:
            return []
        if not self._cluster.is_known:
            (reply,) = await self._run_on(self._server, script, [items])
            if isinstance(reply, list):
                return reply
            if isinstance(reply, _ONLY_FROM_A_CLUSTER):
                await self._cluster.renew()
            if not self._cluster.is_known:
                return [self._unavailable(reply)] * len(items)
        return await self._run_on_cluster(script, items)

    async def run_all(self, script: Script, items: Sequence[Item]) -> list[Any]:
        """As `run`, but raises if any item failed."""
        results = await self.run(script, items)
        for result in results:
            if isinstance(result, StoreUnavailableError):
                raise StoreUnavailableError(*result.args)
        return results

    async def run_any(self, script: Script, items: Sequence[Item]) -> list[Any]:
        """The results of the shards that answered. Raises if none did."""
        results = await self.run(script, items)
        answered = [each for each in results if not isinstance(each, StoreUnavailableError)]
        if results and not answered:
            raise StoreUnavailableError(*results[0].args)
        return answered

    async def commands(self, commands: Sequence[tuple[Any, ...]]) -> list[Any]:
        """Plain one-key commands, each as (name, key, *arguments), in one round trip."""
        items = [(key, [name, *map(str, arguments)]) for name, key, *arguments in commands]
        return await self.run_all(_COMMAND, items)

    async def command(self, name: str, key: str, *arguments: str | int) -> Any:
        return (await self.commands([(name, key, *arguments)]))[0]

    async def close(self) -> None:
        await self._cluster.close()
        await self._server.close()

    async def _run_on(
        self, node: Node, script: Script, groups: Sequence[Sequence[Item]], cached: bool = True
    ) -> list[Any]:
        """For each group of items, the list of their results or an exception."""
        head = ("EVALSHA", script.sha) if cached else ("EVAL", script.source)
        calls: list[Command] = []
        for group in groups:
            keys, arguments = zip(*group, strict=True)
            calls.append((*head, len(keys), *keys, self._pack(arguments)))
        replies = await (node.write(calls, keys[0]) if script.writes else node.exchange(calls))
        if missed := [row for row, reply in enumerate(replies) if isinstance(reply, NoScriptError)]:
            again = await self._run_on(node, script, [groups[row] for row in missed], cached=False)
            for row, reply in zip(missed, again, strict=True):
                replies[row] = reply
        return replies

    async def _run_on_cluster(self, script: Script, items: Sequence[Item]) -> list[Any]:
        cluster = self._cluster
        rows_by_tag: dict[str, list[int]] = defaultdict(list)
        for row, (key, _) in enumerate(items):
            rows_by_tag[key[: key.find("}") + 1] or key].append(row)
        results: list[Any] = [None] * len(items)

        async def run_shards(tags: list[str], may_redirect: bool) -> None:
            tags_by_node: dict[Node, list[str]] = defaultdict(list)
            for tag in tags:
                tags_by_node[cluster.owner(tag)].append(tag)
            await asyncio.gather(*(run_node(*each, may_redirect) for each in tags_by_node.items()))

        async def run_node(node: Node, tags: list[str], may_redirect: bool) -> None:
            groups = [[items[row] for row in rows_by_tag[tag]] for tag in tags]
            moved = []
            for tag, reply in zip(tags, await self._run_on(node, script, groups), strict=True):
                if isinstance(reply, Exception):
                    if not isinstance(reply, UnconfirmedError | OutOfMemoryError):
                        cluster.renew_soon()
                    if may_redirect and isinstance(reply, MovedError):
                        cluster.follow(tag, reply, node)
                        moved.append(tag)
                        continue
                    reply = [self._unavailable(reply)] * len(rows_by_tag[tag])
                for row, result in zip(rows_by_tag[tag], reply, strict=True):
                    results[row] = result
            if moved:
                await run_shards(moved, may_redirect=False)

        await run_shards(list(rows_by_tag), may_redirect=True)
        return results

    def _unavailable(self, error: Exception) -> StoreUnavailableError:
        cause, message = _explain(error)
        metrics.STORE_FAILURES[cause].inc()
        if time.monotonic() >= self._quiet_until.get(message, 0):
            self._quiet_until[message] = time.monotonic() + _LOG_EVERY_SECONDS
            log.error("%s", message)
        return StoreUnavailableError(message)


def _explain(error: Exception) -> tuple[str, str]:
    """Names the cause without Redis's own text, which can quote addresses and arguments."""
    if isinstance(error, OutOfMemoryError):
        return "memory", "Redis is at its memory limit"
    if isinstance(error, UnconfirmedError):
        return "replicas", "too few Redis replicas confirmed the write"
    if isinstance(error, AuthenticationError):
        return "unreachable", "Redis refused the user name or password"
    if isinstance(error, ResponseError):
        return "refused", f"Redis refused the command ({error.status_code or 'ERR'})"
    if "CERTIFICATE_VERIFY_FAILED" in str(error):
        return "unreachable", "Redis's certificate is not trusted, or is for another name"
    return "unreachable", f"Redis is unavailable ({type(error).__name__})"
