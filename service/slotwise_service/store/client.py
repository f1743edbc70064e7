"""The Redis client, for one server or a cluster, with a deadline on every command."""

import asyncio
import hashlib
from collections.abc import Awaitable, Callable, Sequence
from functools import partial
from typing import Any, TypeVar

from redis import exceptions
from redis.asyncio import Redis

Result = TypeVar("Result")

_TICK = 0.25  # seconds
_CONNECTIONS = 64
_BYTES_A_SECOND, _ARGUMENTS_A_SECOND = 2**23, 50_000  # what a slow store gets through
_PROMPT = 1.25  # the seconds after which a silent store counts as away

PATIENT = 15.0
"""For a reply that may be large. A prompt command goes first, to tell that the store is there."""


def time_for(arguments: Sequence[Any]) -> float:
    """The seconds that a command with these arguments gets."""
    size = sum(len(argument) for argument in arguments if type(argument) is bytes)
    return _PROMPT + size / _BYTES_A_SECOND + len(arguments) / _ARGUMENTS_A_SECOND


class Script:
    def __init__(self, text: str) -> None:
        self.text, self.sha = text, hashlib.sha1(text.encode()).hexdigest()


class Client:
    """Has the commands of the redis-py client that it wraps; `patiently` has them with more time.

    A deadline counts the ticks of `watch`, not seconds. So a stall of this process, which may come while
    the reply is already in, is not blamed on the store.
    """

    def __init__(self, redis: Any) -> None:
        self._redis, self._turns = redis, asyncio.Semaphore(_CONNECTIONS)
        self._ticks_left: dict[asyncio.Timeout, float] = {}
        self._own = self._redis.connection_pool.make_connection() if isinstance(redis, Redis) else None
        self._own_is_busy = False

    async def aclose(self) -> None:
        if self._own:
            await self._own.disconnect(nowait=True)
        await self._redis.aclose()

    def __getattr__(self, command: str) -> Callable[..., Awaitable[Any]]:
        return partial(self.call, _PROMPT, command)

    def patiently(self, command: str, *arguments: Any, **options: Any) -> Awaitable[Any]:
        return self.call(PATIENT, command, *arguments, **options)

    def call(self, seconds: float, command: str, *arguments: Any, **options: Any) -> Awaitable[Any]:
        return self._in_time(partial(getattr(self._redis, command), *arguments, **options), seconds)

    async def each(self, commands: Sequence[Sequence[Any]], seconds: float = _PROMPT) -> list[Any]:
        """The replies to commands that are sent together, but not as one transaction."""
        pipeline = self._redis.pipeline(transaction=False)
        for command, *arguments in commands:
            getattr(pipeline, command)(*arguments)
        return list(await self._in_time(pipeline.execute, seconds))

    async def run(
        self, script: Script, keys: Sequence[str], arguments: Sequence[Any], seconds: float | None = None
    ) -> Any:
        seconds = seconds or time_for(arguments)
        try:
            send = partial(self._evalsha, script.sha, len(keys), *keys, *arguments)
            return await self._in_time(send, seconds)
        except exceptions.NoScriptError:  # EVAL teaches it to the one node that lacks it
            return await self.call(seconds, "eval", script.text, len(keys), *keys, *arguments)

    async def _evalsha(self, *arguments: Any) -> Any:
        """On a connection of our own when that is free: the pool costs a small cell's slot a twentieth."""
        if self._own and not self._own_is_busy:
            self._own_is_busy = True
            try:
                await self._own.send_command("EVALSHA", *arguments)
                return await self._own.read_response()
            except exceptions.ConnectionError:  # it may only be stale; the next use connects again
                await self._own.disconnect(nowait=True)
            finally:
                self._own_is_busy = False
        return await self._redis.evalsha(*arguments)

    async def _in_time(self, send: Callable[[], Awaitable[Result]], seconds: float) -> Result:
        try:
            async with asyncio.timeout(None) as deadline:
                self._ticks_left[deadline] = seconds / _TICK
                try:
                    async with self._turns:
                        return await send()
                finally:
                    self._ticks_left.pop(deadline, None)
        except TimeoutError:
            raise exceptions.TimeoutError("the store did not answer in time") from None
        except exceptions.RedisClusterException as error:
            raise exceptions.ConnectionError(str(error)) from None

    async def watch(self) -> None:
        while True:
            await asyncio.sleep(_TICK)
            for deadline, left in list(self._ticks_left.items()):
                self._ticks_left[deadline] = left - 1
                if left <= 0:
                    del self._ticks_left[deadline]
                    deadline.reschedule(0)
