"""Finding where the store takes writes now: on one server, behind Sentinels, or on a cluster.

redis-py looks again only after an error, and asks one node after another. A node that hangs gives no error,
and would hold up the search. So we ask several at once, and give each a second.
"""

import asyncio
import random
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Literal

from redis import exceptions
from redis.asyncio import Redis
from redis.exceptions import AuthenticationError, RedisError, ResponseError

from slotwise_service.base.errors import CommandError
from slotwise_service.store.address import Address, node_name

_SECONDS, _ALL = 1.0, range(16384)
_MOST_ASKED = 6  # of the nodes that the URL does not name


@dataclass(frozen=True)
class Place:
    """Equal as long as writes go to the same nodes.

    Attributes:
        primaries: Each with some of its hash slots.
        entry: The node to connect to.
        nodes: Those that are worth asking next time.
        epoch: Of the Sentinel's word. The highest is the newest.
    """

    kind: Literal["single", "replica", "sentinel", "cluster"]
    primaries: tuple[tuple[str, range], ...]
    entry: str = field(compare=False)
    nodes: tuple[str, ...] = field(default=(), compare=False)
    epoch: int = field(default=0, compare=False)


async def locate(address: Address, last: Place | None) -> Place:
    """Raises the first seed's error if no node answers."""
    others = [node for node in last.nodes if node not in address.seeds] if last else []
    nodes = [*address.seeds, *random.sample(others, min(len(others), _MOST_ASKED))]
    if last and last.kind == "cluster" and len(nodes) > 2 * _MOST_ASKED:
        nodes = random.sample(nodes, 2 * _MOST_ASKED)
    asked = [asyncio.create_task(_ask(address, node)) for node in nodes]
    try:
        waiting = set(asked)
        while waiting:
            done, waiting = await asyncio.wait(waiting, return_when=asyncio.FIRST_COMPLETED)
            for place in (task.result() for task in done if not task.exception()):
                newer = last and place.epoch > last.epoch
                if place.kind == "cluster" or (place.kind == "single" and place == last) or newer:
                    return place
        if not (places := [task.result() for task in asked if not task.exception()]):
            return asked[0].result()
        return max(places, key=lambda place: (place.kind != "replica", place.epoch))
    finally:
        for task in asked:
            task.cancel()
        await asyncio.gather(*asked, return_exceptions=True)


async def _ask(address: Address, node: str, *, follow: bool = True) -> Place:
    try:
        async with asyncio.timeout(_SECONDS):
            place = await _greet(address, node)
    except TimeoutError:
        raise exceptions.TimeoutError("the store did not answer in time") from None
    if follow and place.kind == "replica" and place.nodes:
        with suppress(RedisError):
            if (primary := await _ask(address, place.nodes[0], follow=False)).kind == "single":
                return primary
    return place


async def _greet(address: Address, node: str) -> Place:
    try:
        return await _place(address.without_database(address.sentinel_login or address.login), node, address)
    except AuthenticationError:
        if address.login:  # a Sentinel often has no password, and then refuses to be given one
            with suppress(RedisError):
                if (place := await _place(address.without_database(""), node, address)).kind == "sentinel":
                    return place
        raise


async def _place(asking: Address, node: str, address: Address) -> Place:
    """HELLO needs no permission, and INFO does."""
    redis: Any = Redis.from_url(asking.of(node), protocol=2, retry=None, driver_info=None)
    async with redis:
        facts = _fields(await redis.execute_command("HELLO", 2))
        if facts[b"mode"] == b"sentinel":
            return await _by_sentinel(redis, address.primary)
        if int((version := facts[b"version"].decode()).split(".")[0]) < 7:
            raise CommandError(f"the store is Redis {version}; Slotwise needs Redis 7 or later")
        if facts[b"mode"] == b"cluster":
            return _in_cluster(node, await redis.execute_command("CLUSTER", "SLOTS"))
        if facts[b"role"] == b"master":
            return Place("single", ((node, _ALL),), node, (node,))
        leader = []
        with suppress(ResponseError):
            leader = (await redis.execute_command("ROLE"))[1:3] * (asking.scheme != "unix")
        return Place("replica", ((node, _ALL),), node, (node_name(*leader),) if len(leader) == 2 else ())


async def _by_sentinel(redis: Any, name: str | None) -> Place:
    """Given a name, it needs leave only for GET-MASTER-ADDR-BY-NAME."""

    async def told(*words: str) -> Any:
        with suppress(ResponseError):
            return await redis.execute_command("SENTINEL", *words)
        return []

    primaries = await told("MASTERS") or ([await told("MASTER", name)] if name else [])
    watched = {facts[b"name"].decode(): facts for facts in map(_fields, filter(None, primaries))}
    if name is None and len(watched) == 1:
        (name,) = watched
    # This names the promoted replica at once, and the list above only when the failover is over.
    if not name or not (found := await redis.execute_command("SENTINEL", "GET-MASTER-ADDR-BY-NAME", name)):
        known = f"watches {sorted(watched)}" if watched else "does not say what it watches"
        raise ResponseError(f"that Sentinel {known}; name one, as in redis+sentinel://HOST:PORT/NAME")
    nodes = tuple(
        node_name(peer[b"ip"], peer[b"port"]) for peer in map(_fields, await told("SENTINELS", name))
    )
    epoch = int(watched[name][b"config-epoch"]) if name in watched else 0
    return Place("sentinel", ((node_name(*found), _ALL),), node_name(*found), nodes, epoch)


def _in_cluster(node: str, ranges: Sequence[Any]) -> Place:
    def name(member: Sequence[Any]) -> str:
        return node_name(member[0], member[1]) if member[0] else f"{node.rpartition(':')[0]}:{member[1]}"

    if not ranges:
        raise exceptions.ConnectionError("the cluster has no hash slots assigned")
    by_width = sorted(ranges, key=lambda each: (each[1] - each[0], each[0]))
    widest = {name(primary): range(first, last + 1) for first, last, primary, *_ in by_width}
    nodes = sorted({name(member) for _, _, *members in ranges for member in members})
    return Place("cluster", tuple(sorted(widest.items())), node, tuple(nodes))


def _fields(flat: Sequence[Any]) -> dict[bytes, Any]:
    return dict(zip(flat[::2], flat[1::2], strict=True))
