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
from slotwise_service.store.discovery import Place, locate
from slotwise_service.store.hazards import hazards

log = logging.getLogger("slotwise.store")

_PATIENCE = 5.0  # seconds for an outside store to come up
_PAUSE = 0.4  # between two searches
_SEARCH_SECONDS = 2.0  # after the last error
_CLUSTER_SECONDS = 5.0  # between new clients of a cluster that has not changed; each takes tens of ms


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
    def __init__(self, address: Address, writes: bool, client: Client) -> None:
        self._address, self._writes, self._linked_at = address, writes, 0.0
        self.client = client
        self.retiring: set[asyncio.Task[None]] = set()

    async def follow(self) -> NoReturn:
        """Sentinels are asked all the time: a primary that they have replaced goes on taking writes."""
        client, until = self.client, 0.0
        while True:
            await asyncio.sleep(_PAUSE)
            if client.link and client.link.place.kind != "sentinel" and time.monotonic() > until:
                await client.troubled.wait()
            if troubled := client.troubled.is_set():
                client.troubled.clear()
                until = time.monotonic() + _SEARCH_SECONDS
            if not await self.try_to_link(renew=troubled) and troubled:
                client.troubled.set()

    async def try_to_link(self, *, renew: bool = True) -> bool:
        try:
            await self.link(renew=renew)
        except (RedisError, CommandError) as error:
            if self.client.link is None and self.client.unfound != str(error):
                log.warning("the store is unavailable", extra={"cause": str(error)})
            self.client.unfound = str(error)
            return False
        return True

    async def link(self, *, renew: bool) -> None:
        """With `renew`, even if the store seems to be where it was: its name may have moved to another."""
        old = self.client.link
        place = await locate(self._address, old.place if old else None)
        if old and place.epoch < old.place.epoch and not renew:  # a Sentinel that has not heard yet
            return
        recent = place.kind == "cluster" and time.monotonic() < self._linked_at + _CLUSTER_SECONDS
        if old and old.place == place and (recent or not renew):
            old.place = place
            return
        link = _link(self._address, place)
        try:
            await self.client.in_time(lambda: _prepare(link, stamp=self._writes), 2 * PROMPT)
        except BaseException:
            await link.aclose()
            raise
        self.client.move_to(link)
        self._linked_at = time.monotonic()
        if old:
            if old.place != place:
                log.info("the store has moved", extra={"primaries": [node for node, _ in place.primaries]})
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


def _link(address: Address, place: Place) -> Link:
    # `Client` keeps the deadlines. Every write is safe to send again; see `scripts`.
    options: dict[str, Any] = {"socket_timeout": None, "protocol": 2}
    options["retry"] = Retry(NoBackoff(), 1, (exceptions.ConnectionError,))

    def of_node(node: str) -> Redis:
        return Redis.from_url(address.of(node), **options)

    try:
        if place.kind == "cluster":
            return Link(place, RedisCluster.from_url(address.of(place.entry), **options), of_node)
        return Link(place, of_node(place.entry), of_node)
    except (ValueError, TypeError, exceptions.RedisClusterException) as error:
        raise CommandError(f"the Redis URL does not suit this store: {error}") from None


async def _prepare(link: Link, *, stamp: bool) -> None:
    """Older formats read as they are. Our own stamp then keeps an older release off what we write."""
    redis = link.redis
    stored = await redis.get(keys.FORMAT)
    if objection := keys.objection_to(stored):
        raise CommandError(f"the store {objection}")
    if stamp and stored != b"%d" % keys.FORMAT_VERSION:
        await redis.set(keys.FORMAT, keys.FORMAT_VERSION)
        await redis.unlink(keys.JOBS_OF_FORMAT_1)
    if link.place.kind != "cluster" and (socket := redis.connection_pool.connection_kwargs.get("path")):
        with suppress(ResponseError):  # a store that hides its settings is somebody else's to look after
            settings, folder = await redis.config_get("append*"), Path(socket).resolve().parent  # noqa: ASYNC240
            if settings.get("appendfsync") != "always" and (folder / settings["appenddirname"]).is_dir():
                link.data_dir = folder


def await_store(url: str, hopeless: Callable[[], str | None] | None = None, min_replicas: int = 0) -> str:
    """Return once the store can be used. One that is loading its data gets all the time that it needs.

    The result is `url`, for a cluster with all its nodes. What may lose data there is logged.

    Args:
        hopeless: Gives a reason to stop waiting, or None. Without it the wait is a few seconds.
    """

    async def attempt() -> str:
        async with connect(url, writes=False, min_replicas=min_replicas) as client:
            for hazard in await hazards(client):
                log.warning(hazard)
            place, address = client.linked().place, Address.parse(url)
        return (
            address.of(",".join(dict.fromkeys(address.seeds + place.nodes)))
            if place.kind == "cluster"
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
