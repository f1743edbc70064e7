"""Connecting to the store, following it through a failover, and making sure that this release can use it."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from typing import Any, NoReturn

from redis import exceptions
from redis.asyncio import Redis, RedisCluster
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import AuthenticationError, BusyLoadingError, RedisError, ResponseError

from slotwise_service.base.errors import CommandError
from slotwise_service.store import keys
from slotwise_service.store.address import Address
from slotwise_service.store.client import PATIENT, PROMPT, Client, Link
from slotwise_service.store.discovery import Topology, locate
from slotwise_service.store.hazards import hazards

log = logging.getLogger("slotwise.store")

_PATIENCE = 5.0  # seconds for an outside store to come up
_PAUSE = 0.4  # seconds between two searches
_SEARCH_SECONDS = 2.0  # for which searches go on after the last error
_CLUSTER_SECONDS = 5.0  # between new clients of an unchanged cluster; making one takes tens of ms


@asynccontextmanager
async def connect(
    url: str, *, writes: bool = True, patient: bool = False, min_replicas: int = 0
) -> AsyncIterator[Client]:
    """A client of a store that this release can use. If `patient`, the store need not be there yet."""
    follower = _Follower(Address.parse(url), writes, Client(min_replicas))
    tasks = [asyncio.create_task(follower.client.watch())]
    try:
        if patient:
            await follower.try_to_link()
        else:
            await follower.link(renew=True)
        tasks += [asyncio.create_task(follower.follow()), asyncio.create_task(_watch_format(follower.client))]
        yield follower.client
    finally:
        for task in (ending := [*tasks, *follower.retiring]):
            task.cancel()
        await asyncio.gather(*ending, return_exceptions=True)
        if follower.client.link:
            await follower.client.link.aclose()


class _Follower:
    """Searches for the store after errors, and gives the client a new link when the store has moved."""

    def __init__(self, address: Address, writes: bool, client: Client) -> None:
        self._address, self._writes, self._linked_at = address, writes, 0.0
        self.client = client
        self.retiring: set[asyncio.Task[None]] = set()

    async def follow(self) -> NoReturn:
        """Sentinels are polled even without errors, since a primary that they replace still takes writes.

        See `test_a_sentinel_is_followed_even_while_the_old_primary_takes_writes`.
        """
        client, until = self.client, 0.0
        while True:
            await asyncio.sleep(_PAUSE)
            if client.link and client.link.topology.kind != "sentinel" and time.monotonic() > until:
                await client.may_have_moved.wait()
            if had_error := client.may_have_moved.is_set():
                client.may_have_moved.clear()
                until = time.monotonic() + _SEARCH_SECONDS
            if not await self.try_to_link(renew=had_error) and had_error:
                client.may_have_moved.set()

    async def try_to_link(self, *, renew: bool = True) -> bool:
        try:
            await self.link(renew=renew)
        except (RedisError, CommandError) as error:
            if self.client.link is None and self.client.search_error != str(error):
                log.warning("the store is unavailable", extra={"cause": str(error)})
            self.client.search_error = str(error)
            return False
        return True

    async def link(self, *, renew: bool) -> None:
        """Search once, and reconnect if the store has moved.

        With `renew` it reconnects anyway, since the host's name may now point to another server. See the
        case `address_moved` of `test_slots_and_plans_go_on_and_none_is_applied_twice`.
        """
        old = self.client.link
        topology = await locate(self._address, old.topology if old else None)
        if old and topology.epoch < old.topology.epoch and not renew:  # this Sentinel is behind
            return
        recent = topology.kind == "cluster" and time.monotonic() < self._linked_at + _CLUSTER_SECONDS
        if old and old.topology == topology and (recent or not renew):
            old.topology = topology
            return
        link = _link(self._address, topology)
        try:
            await self.client.in_time(lambda: _prepare(link, stamp=self._writes), 2 * PROMPT)
        except BaseException:
            await link.aclose()
            raise
        self.client.move_to(link)
        self._linked_at = time.monotonic()
        if old:
            if old.topology != topology:
                log.info("the store has moved", extra={"primaries": [node for node, _ in topology.primaries]})
            self.retiring.add(task := asyncio.create_task(_retire(old)))
            task.add_done_callback(self.retiring.discard)


async def _watch_format(client: Client) -> NoReturn:
    while True:
        await asyncio.sleep(_PAUSE)
        before = client.newer_format
        with suppress(RedisError):
            await client.check_format()
        if client.newer_format and not before:
            log.error("the store %s", client.newer_format)


async def _retire(link: Link) -> None:
    try:
        await asyncio.sleep(PATIENT)  # for the commands that are under way
    finally:
        await link.aclose()


def _link(address: Address, topology: Topology) -> Link:
    # `Client` keeps the deadlines. A retry is safe, since every write is idempotent.
    options: dict[str, Any] = {"socket_timeout": None, "protocol": 2}
    options["retry"] = Retry(NoBackoff(), 1, (exceptions.ConnectionError,))

    def of_node(node: str) -> Redis:
        return Redis.from_url(address.of(node), **options)

    try:
        client_class = RedisCluster if topology.kind == "cluster" else Redis
        redis = client_class.from_url(address.of(topology.entry), **options)
        return Link(topology, redis, of_node, tls=address.scheme == "rediss")
    except (ValueError, TypeError, exceptions.RedisClusterException) as error:
        raise CommandError(f"the Redis URL does not suit this store: {error}") from None


async def _prepare(link: Link, *, stamp: bool) -> None:
    """Check the store's format. With `stamp`, record ours, so that older releases refuse the store."""
    redis = link.redis
    stored = await redis.get(keys.FORMAT)
    if objection := keys.objection_to(stored):
        raise CommandError(f"the store {objection}")
    if stamp and stored != b"%d" % keys.FORMAT_VERSION:
        await redis.set(keys.FORMAT, keys.FORMAT_VERSION)
        await redis.unlink(keys.JOBS_OF_FORMAT_1)
    if link.topology.kind != "cluster" and (socket := redis.get_connection_kwargs().get("path")):
        with suppress(ResponseError):  # a store that refuses CONFIG is not the embedded one
            settings, folder = await redis.config_get("append*"), Path(socket).resolve().parent  # noqa: ASYNC240
            if settings.get("appendfsync") != "always" and (folder / settings["appenddirname"]).is_dir():
                link.data_dir = folder


def await_store(url: str, hopeless: Callable[[], str | None] | None = None, min_replicas: int = 0) -> str:
    """Return once the store can be used. One that is loading its data gets all the time that it needs.

    Returns `url`, which for a cluster is extended to name every node. Settings that may lose data are logged.

    Args:
        hopeless: Returns a reason to stop waiting, or None. Without it the wait is a few seconds.
    """

    async def attempt() -> str:
        async with connect(url, writes=False, min_replicas=min_replicas) as client:
            for hazard in await hazards(client):
                log.warning(hazard)
            topology, address = client.linked().topology, Address.parse(url)
        return (
            address.of(",".join(dict.fromkeys(address.seeds + topology.nodes)))
            if topology.kind == "cluster"
            else url
        )

    deadline = time.monotonic() + _PATIENCE
    while True:
        try:
            return asyncio.run(attempt())
        except BusyLoadingError:
            pass
        except RedisError as error:
            if reason := hopeless and hopeless():
                raise CommandError(reason) from None
            final = isinstance(error, AuthenticationError | ResponseError)
            if final or (not hopeless and time.monotonic() > deadline):
                raise CommandError(f"cannot use the store: {error}") from None
        time.sleep(0.05)
