"""The Redis client, for one server or a cluster, with a deadline on every command."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from redis import exceptions
from redis.exceptions import RedisError

from slotwise_service.store import embedded, keys
from slotwise_service.store.address import node_name
from slotwise_service.store.discovery import Place
from slotwise_service.store.line import Line
from slotwise_service.store.scripts import COULD_WRITE, Call

Result = TypeVar("Result")

_TICK = 0.25  # seconds
_CONNECTIONS, _TRIES = 64, 3
_BYTES_A_SECOND, _ARGUMENTS_A_SECOND = 2**23, 50_000  # what a slow store gets through
_STAGED_SECONDS = 60
_REPLICA_SECONDS = 1.0
_AMPLE_ROOM = 2**28  # bytes; more than any one write takes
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


class Unusable(RedisError):
    """The message goes on from "the store", and may be shown to a caller."""


def time_for(arguments: Sequence[Any]) -> float:
    """The seconds that a command with these arguments gets."""
    size = sum([len(argument) for argument in arguments if type(argument) is bytes])
    return PROMPT + size / _BYTES_A_SECOND + len(arguments) / _ARGUMENTS_A_SECOND


@dataclass
class Link:
    """The way to the store where it was last found.

    Attributes:
        open: Makes a client of one node alone.
        data_dir: That of a store on this machine which answers OK to a write that its disk then refuses.
    """

    place: Place
    redis: Any
    open: Callable[[str], Any]
    data_dir: Path | None = None
    line: Line | None = None
    _nodes: dict[str, Any] = field(default_factory=dict)

    def node_of(self, key: str) -> str:
        if self.place.kind != "cluster":
            return self.place.entry
        node = self.redis.get_node_from_key(key)
        return node_name(node.host.encode(), node.port)

    def direct(self, node: str) -> Any:
        """A client that follows no redirection."""
        if self.place.kind != "cluster":
            return self.redis
        if node not in self._nodes:
            self._nodes[node] = self.open(node)
        return self._nodes[node]

    async def aclose(self) -> None:
        if self.line:
            self.line.close()
        for client in (self.redis, *self._nodes.values()):
            await client.aclose()


class Client:
    """Has the commands of the redis-py client in its link; `patiently` has them with more time.

    A deadline counts the ticks of `watch`, not seconds. So a stall of this process, which may come while
    the reply is already in, is not blamed on the store.

    Attributes:
        link: None until the store is first found. `unfound` then says why.
        troubled: Is set by each error that may mean that the store has moved.
        newer_format: While it is set, a later release has the store, and nothing is read or written.
    """

    def __init__(self, min_replicas: int = 0) -> None:
        self.link: Link | None = None
        self.min_replicas, self.newer_format = min_replicas, ""
        self.unfound, self.troubled = "the store has not been found yet", asyncio.Event()
        self._turns, self._opening = asyncio.Semaphore(_CONNECTIONS), asyncio.Lock()
        self._ticks_left: dict[asyncio.Timeout, float] = {}

    def move_to(self, link: Link) -> None:
        if self.link and self.link.place != link.place:  # no long wait for a node that has been replaced
            self._ticks_left |= {wait: min(left, PROMPT / _TICK) for wait, left in self._ticks_left.items()}
        self.link = link

    async def check_format(self) -> None:
        """Raises if a later release has stamped the store since we connected."""
        if link := self.link:
            self.newer_format = keys.objection_to(
                await self.in_time(partial(link.redis.get, keys.FORMAT), PROMPT)
            )
        self.linked()

    def linked(self) -> Link:
        if self.newer_format:
            raise Unusable(self.newer_format)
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

    async def run(self, call: Call, seconds: float | None = None, staged: Mapping[str, bytes] = {}) -> Any:
        """One round trip. The `staged` keys are set first, and expire. The script has to look for them."""
        (script, words), seconds = call, seconds or time_for((*call.words, *staged.values()))
        writes = script.writes and script is not COULD_WRITE
        primary = self._primary_of(words[1]) if writes else None
        ahead = [("SETEX", key, _STAGED_SECONDS, value) for key, value in staged.items()]
        try:
            reply = await self.in_time(partial(self._send, *ahead, ("EVALSHA", script.sha, *words)), seconds)
        except exceptions.NoScriptError:  # EVAL teaches it to the one node that lacks it
            reply = await self.in_time(partial(self._send, ("EVAL", script.text, *words)), seconds)
        if writes:
            await self.confirm(words[1], primary, seconds - PROMPT)
        return reply

    async def confirm(self, key: str, primary: Any = None, more_seconds: float = 0.0) -> None:
        """Raises unless what that key's primary has applied so far is on its disk, and on enough replicas."""
        if (folder := self.linked().data_dir) and embedded.is_full(folder, _AMPLE_ROOM):  # else it is there
            await self.run(COULD_WRITE([key]))
        if primary := primary or self._primary_of(key):
            # WAIT holds up its connection, so it stays off the line. It needs a write of that connection.
            seconds = _REPLICA_SECONDS + min(more_seconds, _REPLICA_SECONDS * 3)
            both = primary.pipeline(transaction=False).set(keys.probe_beside(key), "", px=1000)
            both.wait(self.min_replicas, round(1000 * seconds))
            if (count := (await self.in_time(both.execute, seconds + PROMPT))[-1]) < self.min_replicas:
                self.troubled.set()
                raise Unusable(f"has this on {count} replica(s), and --min-replicas is {self.min_replicas}")

    def _primary_of(self, key: str) -> Any:
        """Taken before a write, since a primary that took over since would confirm what it never had."""
        return self.linked().direct(self.linked().node_of(key)) if self.min_replicas else None

    async def _send(self, *commands: tuple[Any, ...]) -> Any:
        """The last one's reply. Every script is safe to send again."""
        if (link := self.linked()).place.kind == "cluster":
            return [await link.redis.execute_command(*command) for command in commands][-1]
        for _ in range(_TRIES - 1):
            with suppress(exceptions.ConnectionError):
                return await (await self._line_of(link)).ask(commands)
        return await (await self._line_of(link)).ask(commands)

    async def _line_of(self, link: Link) -> Line:
        while not (link.line and link.line.is_open):
            async with self._opening:
                if not (link.line and link.line.is_open):
                    link.line = await Line.like(link.redis.connection_pool.make_connection())
        return link.line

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
            error = exceptions.TimeoutError("the store did not answer in time")
        except exceptions.RedisClusterException as cause:
            error = exceptions.ConnectionError(str(cause))
        except _ELSEWHERE as cause:
            error = cause
        self.troubled.set()
        raise error

    async def watch(self) -> None:
        while True:
            await asyncio.sleep(_TICK)
            for wait, left in list(self._ticks_left.items()):
                self._ticks_left[wait] = left - 1
                if left <= 0:
                    del self._ticks_left[wait]
                    wait.reschedule(0)
