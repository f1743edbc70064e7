"""The Redis client, for one server or a cluster, with a deadline on every command."""

import asyncio
import hashlib
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from redis import exceptions
from redis.exceptions import RedisError

from slotwise_service.store.discovery import Place
from slotwise_service.store.line import Line
from slotwise_service.store.witness import Witness

Result = TypeVar("Result")
_Stored = Callable[[], bool] | None

_TICK = 0.25  # seconds
_CONNECTIONS = 64
_BYTES_A_SECOND, _ARGUMENTS_A_SECOND = 2**23, 50_000  # what a slow store gets through
_STAGED_SECONDS = 60
_ELSEWHERE = (
    exceptions.ConnectionError,
    exceptions.TimeoutError,
    exceptions.ReadOnlyError,
    exceptions.ClusterError,
)

PROMPT = 1.25
"""The seconds after which a silent store counts as away."""

PATIENT = 15.0
"""For a reply that may be large. A prompt command goes first, to tell that the store is there."""


def time_for(arguments: Sequence[Any], more_bytes: int = 0) -> float:
    """The seconds that a command with these arguments gets."""
    size = more_bytes + sum([len(argument) for argument in arguments if type(argument) is bytes])
    return PROMPT + size / _BYTES_A_SECOND + len(arguments) / _ARGUMENTS_A_SECOND


class Script:
    def __init__(self, text: str) -> None:
        self.text, self.sha = text, hashlib.sha1(text.encode()).hexdigest()
        self.writes = "no-writes" not in text.partition("\n")[0]


_COULD_WRITE = Script("#!lua flags=allow-oom\nreturn 1")


@dataclass
class Link:
    """The way to the store where it was last found.

    Attributes:
        hasty: Whether it answers OK to a write that its disk then refuses, and owns up only afterwards.
        model: A redis-py connection that `line` is made like; None for a cluster.
    """

    place: Place
    redis: Any
    hasty: bool
    model: Any = None
    line: Line | None = None
    witness: Witness | None = None

    async def aclose(self) -> None:
        if self.line:
            self.line.close()
        if self.witness:
            self.witness.let_go()
        await self.redis.aclose()


class Client:
    """Has the commands of the redis-py client in its link; `patiently` has them with more time.

    A deadline counts the ticks of `watch`, not seconds. So a stall of this process, which may come while
    the reply is already in, is not blamed on the store.

    Attributes:
        link: None until the store is first found. `unfound` then says why.
        troubled: Is set by each error that may mean that the store has moved.
    """

    def __init__(self) -> None:
        self.link: Link | None = None
        self.unfound, self.troubled = "the store has not been found yet", asyncio.Event()
        self._turns, self._opening = asyncio.Semaphore(_CONNECTIONS), asyncio.Lock()
        self._ticks_left: dict[asyncio.Timeout | asyncio.Future[Any], float] = {}

    def move_to(self, link: Link) -> None:
        if self.link and self.link.place != link.place:  # no long wait for a node that has been replaced
            self._ticks_left |= {wait: min(left, PROMPT / _TICK) for wait, left in self._ticks_left.items()}
        self.link = link

    def linked(self) -> Link:
        if self.link is None:
            raise exceptions.ConnectionError(self.unfound)
        return self.link

    def __getattr__(self, command: str) -> Callable[..., Awaitable[Any]]:
        return partial(self.call, PROMPT, command)

    def patiently(self, command: str, *arguments: Any, **options: Any) -> Awaitable[Any]:
        return self.call(PATIENT, command, *arguments, **options)

    def call(self, seconds: float, command: str, *arguments: Any, **options: Any) -> Awaitable[Any]:
        return self.in_time(lambda: getattr(self.linked().redis, command)(*arguments, **options), seconds)

    async def each(self, commands: Sequence[Sequence[Any]], seconds: float = PROMPT) -> list[Any]:
        """The replies to commands that are sent together, but not as one transaction."""
        pipeline = self.linked().redis.pipeline(transaction=False)
        for command, *arguments in commands:
            getattr(pipeline, command)(*arguments)
        return list(await self.in_time(pipeline.execute, seconds))

    async def stage(self, key: str, parts: Sequence[Any], size: int) -> None:
        """Set a key that expires, for the next script. That has to check that it is there."""
        if (line := self.linked().line) and line.is_open:
            line.put(key, parts, size, _STAGED_SECONDS)
        else:
            await self.call(time_for((), size), "set", key, b"".join(parts), ex=_STAGED_SECONDS)

    async def run(
        self,
        script: Script,
        keys: Sequence[str],
        arguments: Sequence[Any],
        seconds: float | None = None,
        proof: bytes = b"",
    ) -> Any:
        """Once this returns, what it wrote is in the store's append-only file, if there is one.

        `proof` is bytes near the end of what it writes there, which no other write has.
        """
        link, seconds, tail = self.linked(), seconds or time_for(arguments), (len(keys), *keys, *arguments)
        confirm: _Stored = None
        if link.hasty and script.writes and script is not _COULD_WRITE:
            confirm = partial(link.witness.saw, proof) if proof and link.witness else bool
        send = self._on_line if link.model else self._on_cluster
        try:
            return await send(link, ("EVALSHA", script.sha, *tail), seconds, confirm)
        except exceptions.NoScriptError:  # EVAL teaches it to the one node that lacks it
            return await send(link, ("EVAL", script.text, *tail), seconds, confirm)

    async def confirm(self, key: str) -> None:
        """Raises unless what the key's node has applied so far has reached its disk."""
        if self.linked().hasty:
            await self.run(_COULD_WRITE, [key], ())

    async def _on_cluster(self, link: Link, command: Sequence[Any], seconds: float, confirm: _Stored) -> Any:
        reply = await self.in_time(partial(link.redis.execute_command, *command), seconds)
        if confirm:
            await self.confirm(command[3])
        return reply

    async def _on_line(
        self, link: Link, command: Sequence[Any], seconds: float, confirm: _Stored, tries: int = 3
    ) -> Any:
        if not (link.line and link.line.is_open):
            await self.in_time(partial(self._open, link), PROMPT)
        assert link.line
        reply = link.line.ask(command, confirm)
        self._ticks_left[reply] = seconds / _TICK
        try:
            return await reply
        except _ELSEWHERE as error:
            if type(error) is exceptions.ConnectionError and tries > 1:  # every script is safe to send again
                return await self._on_line(link, command, seconds, confirm, tries - 1)
            self.troubled.set()
            raise
        finally:
            self._ticks_left.pop(reply, None)

    async def _open(self, link: Link) -> None:
        async with self._opening:
            if not (link.line and link.line.is_open):
                link.line = await Line.like(link.model)

    async def in_time(self, send: Callable[[], Awaitable[Result]], seconds: float) -> Result:
        error: RedisError
        try:
            async with asyncio.timeout(None) as deadline:
                self._ticks_left[deadline] = seconds / _TICK
                try:
                    async with self._turns:
                        return await send()
                finally:
                    self._ticks_left.pop(deadline, None)
        except TimeoutError:
            error = _late()
        except exceptions.RedisClusterException as cause:
            error = exceptions.ConnectionError(str(cause))
        except _ELSEWHERE as cause:
            error = cause
        self.troubled.set()
        raise error

    async def watch(self) -> None:
        while True:
            await asyncio.sleep(_TICK)
            if self.link and self.link.witness:
                self.link.witness.let_go()
            for wait, left in list(self._ticks_left.items()):
                self._ticks_left[wait] = left - 1
                if left <= 0:
                    del self._ticks_left[wait]
                    if isinstance(wait, asyncio.Timeout):
                        wait.reschedule(0)
                    elif not wait.done():
                        wait.set_exception(_late())


def _late() -> RedisError:
    return exceptions.TimeoutError("the store did not answer in time")
