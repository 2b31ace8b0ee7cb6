"""Which primary of a Redis Cluster holds which shard.

redis-py's cluster client makes every caller wait while it asks a hung node for the layout. Here the
layout is renewed in the background, and healthy shards go on with the one they have.
"""

import asyncio
import random

from redis.crc import key_slot
from redis.exceptions import AskError

from glucast.store.node import Node

_PAUSE_SECONDS = 0.25

Address = tuple[str, int]


class Cluster:
    def __init__(self, seed: Node) -> None:
        self._seed = seed
        self._nodes: dict[Address, Node] = {}
        self._primaries: list[tuple[range, Node]] = []
        self._owners: dict[str, Node] = {}
        self._renewal: asyncio.Task[None] | None = None

    @property
    def is_known(self) -> bool:
        return bool(self._primaries)

    @property
    def primaries(self) -> list[Node]:
        return list({node: None for _, node in self._primaries})

    def owner(self, tag: str) -> Node:
        """The seed refuses a slot that nobody has."""
        if tag not in self._owners:
            slot = key_slot(tag.encode())
            holders = (node for slots, node in self._primaries if slot in slots)
            self._owners[tag] = next(holders, self._seed)
        return self._owners[tag]

    def target(self, redirect: AskError, sender: Node) -> Node:
        return self._node((redirect.host or sender.host, redirect.port))

    def follow(self, tag: str, redirect: AskError, sender: Node) -> None:
        self._owners[tag] = self.target(redirect, sender)

    def renew_soon(self) -> None:
        if self._renewal is None or self._renewal.done():
            self._renewal = asyncio.create_task(self._renew_and_pause())

    async def renew(self) -> None:
        # At random, so that a node that is cut off and out of date is not believed for long.
        for node in [*random.sample([*self._nodes.values()], len(self._nodes)), self._seed]:
            (layout,) = await node.exchange([("CLUSTER", "SLOTS")])
            if isinstance(layout, Exception) or not layout:
                continue
            listed, self._primaries, self._owners = set(), [], {}
            for first, last, *servers in layout:
                # No host stands for the one that was asked.
                addresses = [((h or b"").decode() or node.host, port) for h, port, *_ in servers]
                primary, *_ = map(self._node, addresses)
                self._primaries.append((range(first, last + 1), primary))
                listed.update(addresses)
            gone = [self._nodes.pop(address) for address in self._nodes.keys() - listed]
            await asyncio.gather(*(each.close() for each in gone))
            return

    async def close(self) -> None:
        if self._renewal:
            self._renewal.cancel()
            await asyncio.gather(self._renewal, return_exceptions=True)
        await asyncio.gather(*(node.close() for node in self._nodes.values()))

    async def _renew_and_pause(self) -> None:
        await self.renew()
        await asyncio.sleep(_PAUSE_SECONDS)

    def _node(self, address: Address) -> Node:
        if address not in self._nodes:
            self._nodes[address] = self._seed.sibling(*address)
        return self._nodes[address]
