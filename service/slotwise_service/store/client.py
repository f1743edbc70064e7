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
from slotwise_service.store.discovery import Topology
from slotwise_service.store.line import Line
from slotwise_service.store.scripts import COULD_WRITE, REPLICA_PROBE, Call

Result = TypeVar("Result")

_TICK = 0.25  # seconds
_MOST_IN_FLIGHT = 64  # commands
_TRIES = 3  # of a script whose connection breaks
_BYTES_A_SECOND, _ARGUMENTS_A_SECOND = 2**23, 50_000  # what even a slow store takes in
_STAGED_SECONDS = 60
_REPLICA_SECONDS = 1.0
_AMPLE_ROOM = 2**28  # bytes; more than any one write takes
_SIGNS_OF_FAILOVER = (
    exceptions.ConnectionError,
    exceptions.TimeoutError,
    exceptions.ReadOnlyError,
    exceptions.ClusterError,
)

PROMPT = 1.25
"""The deadline of an ordinary command, in seconds."""

PATIENT = 15.0
"""The deadline of a command whose reply may be large. Send an ordinary one first, to notice a hung store."""


class Unusable(RedisError):
    """The message completes a sentence that starts with "the store", and is safe to show to a caller."""


def _deadline_for(arguments: Sequence[Any]) -> float:
    size = sum([len(argument) for argument in arguments if type(argument) is bytes])
    return PROMPT + size / _BYTES_A_SECOND + len(arguments) / _ARGUMENTS_A_SECOND


@dataclass
class Link:
    """The connections to the store, at the nodes where it was last found.

    Attributes:
        redis: A redis-py client, of one server or of a cluster.
        open: Makes a redis-py client of one node.
        data_dir: The folder of a store on this machine that may acknowledge a write which its disk refuses.
    """

    topology: Topology
    redis: Any
    open: Callable[[str], Any]
    tls: bool
    data_dir: Path | None = None
    line: Line | None = None
    _nodes: dict[str, Any] = field(default_factory=dict)

    def node_of(self, key: str) -> str:
        if self.topology.kind != "cluster":
            return self.topology.entry
        node = self.redis.get_node_from_key(key)
        return node_name(node.host.encode(), node.port)

    def direct(self, node: str) -> Any:
        """A client of this node alone, which follows none of a cluster's redirections."""
        if self.topology.kind != "cluster":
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
    """Offers redis-py's commands as methods, each with the PROMPT deadline. `patiently` allows PATIENT.

    A deadline counts the ticks of `watch`, not seconds. So if this process stalls while the reply is
    already in its socket, the store is not blamed.

    Attributes:
        link: None until the store is first found. `search_error` then says why.
        may_have_moved: Set by each error that a failover could have caused. It starts a search.
        newer_format: Why nothing is read or written, once a later release has taken the store over.
    """

    def __init__(self, min_replicas: int = 0) -> None:
        self.link: Link | None = None
        self.min_replicas, self.newer_format = min_replicas, ""
        self.search_error, self.may_have_moved = "the store has not been found yet", asyncio.Event()
        self._in_flight, self._opening = asyncio.Semaphore(_MOST_IN_FLIGHT), asyncio.Lock()
        self._ticks_left: dict[asyncio.Timeout, float] = {}

    def move_to(self, link: Link) -> None:
        """Use a new link. Commands that still wait for a replaced node get at most PROMPT more."""
        if self.link and self.link.topology != link.topology:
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
            raise exceptions.ConnectionError(self.search_error)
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
        """Run a script. The `staged` keys are set ahead of it, and it must check that they exist."""
        (script, words), seconds = call, seconds or _deadline_for((*call.words, *staged.values()))
        writes = script.writes and script is not COULD_WRITE
        primary = self._primary_of(words[1]) if writes else None
        ahead = [("SETEX", key, _STAGED_SECONDS, value) for key, value in staged.items()]
        try:
            reply = await self.in_time(partial(self._send, *ahead, ("EVALSHA", script.sha, *words)), seconds)
        except exceptions.NoScriptError:  # EVAL also caches the script on that node
            reply = await self.in_time(partial(self._send, ("EVAL", script.text, *words)), seconds)
        if writes:
            await self.confirm(words[1], primary, seconds - PROMPT)
        return reply

    async def confirm(self, key: str, primary: Any = None, more_seconds: float = 0.0) -> None:
        """Raises unless all writes so far on the key's primary are on its disk and on enough replicas."""
        if (folder := self.linked().data_dir) and embedded.is_full(folder, _AMPLE_ROOM):
            await self.run(COULD_WRITE([key]))
        if primary := primary or self._primary_of(key):
            # WAIT blocks its connection, so it cannot share the line. It waits only for writes up to
            # its connection's latest, which is why a probe is written first.
            seconds = _REPLICA_SECONDS + min(more_seconds, _REPLICA_SECONDS * 3)
            both = primary.pipeline(transaction=False).eval(REPLICA_PROBE.text, 1, keys.probe_beside(key))
            both.wait(self.min_replicas, round(1000 * seconds))
            if (count := (await self.in_time(both.execute, seconds + PROMPT))[-1]) < self.min_replicas:
                self.may_have_moved.set()
                raise Unusable(f"has this on {count} replica(s), and --min-replicas is {self.min_replicas}")

    def _primary_of(self, key: str) -> Any:
        """Call this before the write: a primary that was promoted after it might confirm without it."""
        return self.linked().direct(self.linked().node_of(key)) if self.min_replicas else None

    async def _send(self, *commands: tuple[Any, ...]) -> Any:
        """Returns the last reply. A broken connection is retried, since every script is idempotent."""
        if (link := self.linked()).topology.kind == "cluster":
            return [await link.redis.execute_command(*command) for command in commands][-1]
        if link.tls:
            pipeline = link.redis.pipeline(transaction=False)
            for command in commands:
                pipeline.execute_command(*command)
            return (await pipeline.execute())[-1]
        for _ in range(_TRIES - 1):
            with suppress(exceptions.ConnectionError):
                return await (await self._line_of(link)).send(commands)
        return await (await self._line_of(link)).send(commands)

    async def _line_of(self, link: Link) -> Line:
        while not (link.line and link.line.is_open):
            async with self._opening:
                if not (link.line and link.line.is_open):
                    link.line = await Line.open(link.redis.get_connection_kwargs())
        return link.line

    async def in_time(self, send: Callable[[], Awaitable[Result]], seconds: float) -> Result:
        error: RedisError
        try:
            async with asyncio.timeout(None) as deadline:
                self._ticks_left[deadline] = seconds / _TICK
                try:
                    async with self._in_flight:
                        return await send()
                finally:
                    self._ticks_left.pop(deadline, None)
        except TimeoutError:
            error = exceptions.TimeoutError("the store did not answer in time")
        except exceptions.RedisClusterException as cause:
            error = exceptions.ConnectionError(str(cause))
        except _SIGNS_OF_FAILOVER as cause:
            error = cause
        self.may_have_moved.set()
        raise error

    async def watch(self) -> None:
        """Count down the deadlines of all commands that are under way."""
        while True:
            await asyncio.sleep(_TICK)
            for wait, left in list(self._ticks_left.items()):
                self._ticks_left[wait] = left - 1
                if left <= 0:
                    del self._ticks_left[wait]
                    wait.reschedule(0)
