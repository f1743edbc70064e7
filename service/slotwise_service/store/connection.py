"""Connecting to the store, and making sure that this release can use it."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from typing import Any

from redis import exceptions
from redis.asyncio import Redis, RedisCluster
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import AuthenticationError, BusyLoadingError, RedisError, ResponseError

from slotwise_service.base.errors import CommandError
from slotwise_service.store import keys
from slotwise_service.store.client import Client

_PATIENCE = 5.0  # seconds for an outside store to come up


@asynccontextmanager
async def connect(url: str, *, writes: bool = True) -> AsyncIterator[Client]:
    """A client of a store that this release can use. Any one node's URL stands for a whole cluster."""
    async with AsyncExitStack() as stack:

        def client(kind: Any) -> Client:
            try:
                # `Client` keeps the deadlines. Every write is safe to send again; see `scripts`.
                retry = Retry(NoBackoff(), 1, (exceptions.ConnectionError,))
                redis = kind.from_url(url, socket_timeout=None, retry=retry, protocol=2)
            except (ValueError, TypeError, exceptions.RedisClusterException):  # it may quote the password
                raise CommandError(
                    "the Redis URL is malformed; write redis://[:PASSWORD@]HOST:PORT/DB"
                ) from None
            wrapped = Client(redis)
            stack.push_async_callback(wrapped.aclose)
            stack.callback(asyncio.create_task(wrapped.watch()).cancel)
            return wrapped

        store = client(Redis)
        version = str((await store.info("server"))["redis_version"])
        if int(version.split(".")[0]) < 7:
            raise CommandError(f"the store is Redis {version}; Slotwise needs Redis 7 or later")
        if (await store.info("cluster")).get("cluster_enabled"):
            await store.aclose()
            store = client(RedisCluster)
        await _check_format(store, stamp=writes)
        yield store


async def _check_format(store: Client, *, stamp: bool) -> None:
    """Formats 1 and 2 read as they are. Our own stamp then keeps an older release off what we write."""
    stored = await store.get(keys.FORMAT)
    if stored in (None, b"1", b"2"):
        if stamp:
            await store.set(keys.FORMAT, keys.FORMAT_VERSION)
            await store.unlink(keys.JOBS_OF_FORMAT_1)
    elif stored != str(keys.FORMAT_VERSION).encode():
        raise CommandError(
            f"the store has format {stored.decode(errors='replace')}, newer than the {keys.FORMAT_VERSION} "
            "that this release reads; upgrade Slotwise"
        )


def await_store(url: str, hopeless: Callable[[], str | None] | None = None) -> None:
    """Return once the store can be used. One that is loading its data gets all the time that it needs.

    Args:
        hopeless: Gives a reason to stop waiting, or None. Without it the wait is a few seconds.
    """

    async def attempt() -> None:
        async with connect(url, writes=False):
            pass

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
