"""Finding where the store takes writes now: on one server, behind Sentinels, or on a cluster.

redis-py's own discovery cannot do what these tests in test_failover.py need:

- It searches only after an error, one node after another, and a frozen node gives no error. We ask several
  nodes at once, with a second for each (`test_slots_and_plans_go_on_and_none_is_applied_twice`).
- It does not follow a lone replica (`test_a_primary_that_became_a_replica_leads_to_the_new_one`).
- It needs SENTINEL MASTERS (`test_a_sentinel_with_a_user_that_may_do_little`).
- It believes the first Sentinel to answer (`test_the_sentinel_with_the_newest_epoch_is_believed`), and knows
  only those that it was given (`test_a_sentinel_that_the_url_does_not_name_takes_over`).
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

_SECONDS = 1.0  # for one node to answer
_ALL_SLOTS = range(16384)
_MOST_ASKED = 12  # nodes in one search


@dataclass(frozen=True)
class Topology:
    """Where the store is. Two are equal as long as writes go to the same nodes.

    Attributes:
        primaries: Each primary, with one range of its hash slots.
        entry: The node to connect to.
        nodes: The nodes to ask in the next search, beside the seeds.
        epoch: The Sentinel's configuration epoch, which rises with every failover.
    """

    kind: Literal["single", "replica", "sentinel", "cluster"]
    primaries: tuple[tuple[str, range], ...]
    entry: str = field(compare=False)
    nodes: tuple[str, ...] = field(default=(), compare=False)
    epoch: int = field(default=0, compare=False)


async def locate(address: Address, last: Topology | None) -> Topology:
    """Ask the seeds and the nodes of the `last` search. If none answers, raises the first one's error."""
    nodes = list(dict.fromkeys(address.seeds + (last.nodes if last else ())))
    if last and len(nodes) > _MOST_ASKED:
        nodes = random.sample(nodes, _MOST_ASKED)
    asked = [asyncio.create_task(_ask(address, node)) for node in nodes]
    try:
        waiting = set(asked)
        while waiting:
            done, waiting = await asyncio.wait(waiting, return_when=asyncio.FIRST_COMPLETED)
            for topology in (task.result() for task in done if not task.exception()):
                # These answers cannot be bettered, so a frozen node is not waited for.
                newer = last and topology.epoch > last.epoch
                if topology.kind == "cluster" or (topology.kind == "single" and topology == last) or newer:
                    return topology
        if not (answers := [task.result() for task in asked if not task.exception()]):
            return asked[0].result()
        return max(answers, key=lambda topology: (topology.kind != "replica", topology.epoch))
    finally:
        for task in asked:
            task.cancel()
        await asyncio.gather(*asked, return_exceptions=True)


async def _ask(address: Address, node: str, *, follow: bool = True) -> Topology:
    """What one node says. With `follow`, a replica's answer gives way to that of its primary."""
    try:
        async with asyncio.timeout(_SECONDS):
            topology = await _log_in_and_inspect(address, node)
    except TimeoutError:
        raise exceptions.TimeoutError("the store did not answer in time") from None
    if follow and topology.kind == "replica" and topology.nodes:
        with suppress(RedisError):
            if (primary := await _ask(address, topology.nodes[0], follow=False)).kind == "single":
                return primary
    return topology


async def _log_in_and_inspect(address: Address, node: str) -> Topology:
    try:
        return await _inspect(address, node, address.sentinel_login or address.login)
    except AuthenticationError:
        if address.login:  # see `test_a_sentinel_without_a_password_leads_to_a_store_with_one`
            with suppress(RedisError):
                if (topology := await _inspect(address, node, login="")).kind == "sentinel":
                    return topology
        raise


async def _inspect(address: Address, node: str, login: str) -> Topology:
    """It uses HELLO, which every ACL user may run, and not INFO."""
    url = address.without_database(login).of(node)
    redis: Any = Redis.from_url(url, protocol=2, retry=None, driver_info=None)
    async with redis:
        facts = _fields(await redis.execute_command("HELLO", 2))
        if facts[b"mode"] == b"sentinel":
            return await _by_sentinel(redis, node, address.primary)
        if int((version := facts[b"version"].decode()).split(".")[0]) < 7:
            raise CommandError(f"the store is Redis {version}; Slotwise needs Redis 7 or later")
        if facts[b"mode"] == b"cluster":
            return _in_cluster(node, await redis.execute_command("CLUSTER", "SLOTS"))
        if facts[b"role"] == b"master":
            return Topology("single", ((node, _ALL_SLOTS),), node, (node,))
        primary: tuple[str, ...] = ()
        with suppress(ResponseError):
            role, *rest = await redis.execute_command("ROLE")
            if role == b"slave" and address.scheme != "unix":
                primary = (node_name(*rest[:2]),)
        return Topology("replica", ((node, _ALL_SLOTS),), node, primary)


async def _by_sentinel(redis: Any, node: str, name: str | None) -> Topology:
    """If the primary's name is given, the only command that must be permitted is GET-MASTER-ADDR-BY-NAME."""

    async def if_permitted(*words: str) -> Any:
        with suppress(ResponseError):
            return await redis.execute_command("SENTINEL", *words)
        return []

    primaries = await if_permitted("MASTERS") or ([await if_permitted("MASTER", name)] if name else [])
    watched = {facts[b"name"].decode(): facts for facts in map(_fields, filter(None, primaries))}
    if name is None and len(watched) == 1:
        (name,) = watched
    # This command names a promoted replica at once. MASTERS does so only when the failover is over.
    if not name or not (found := await redis.execute_command("SENTINEL", "GET-MASTER-ADDR-BY-NAME", name)):
        known = f"watches {sorted(watched)}" if watched else "does not say what it watches"
        raise ResponseError(f"that Sentinel {known}; name one, as in redis+sentinel://HOST:PORT/NAME")
    peers = map(_fields, await if_permitted("SENTINELS", name))
    nodes = (node, *(node_name(peer[b"ip"], peer[b"port"]) for peer in peers))
    epoch = int(watched[name][b"config-epoch"]) if name in watched else 0
    return Topology("sentinel", ((node_name(*found), _ALL_SLOTS),), node_name(*found), nodes, epoch)


def _in_cluster(node: str, ranges: Sequence[Any]) -> Topology:
    """`ranges` is the node's reply to CLUSTER SLOTS, in which an empty host stands for the node's own."""

    def name(member: Sequence[Any]) -> str:
        return node_name(member[0], member[1]) if member[0] else f"{node.rpartition(':')[0]}:{member[1]}"

    if not ranges:
        raise exceptions.ConnectionError("the cluster has no hash slots assigned")
    by_width = sorted(ranges, key=lambda each: (each[1] - each[0], each[0]))
    widest = {name(primary): range(first, last + 1) for first, last, primary, *_ in by_width}
    nodes = sorted({name(member) for _, _, *members in ranges for member in members})
    return Topology("cluster", tuple(sorted(widest.items())), node, tuple(nodes))


def _fields(flat: Sequence[Any]) -> dict[bytes, Any]:
    return dict(zip(flat[::2], flat[1::2], strict=True))
