"""One pipelined connection to the store, which all of a process's scripts share.

A slot of 100 arms over HTTP takes a quarter longer through redis-py's pool. So scripts for a single primary
without TLS are packed and parsed here by hiredis. Every other command goes through redis-py.
"""

import asyncio
import socket
from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any, Self, cast

import hiredis
from redis import exceptions

_SEND_BUFFER = 2**22  # bytes; a large slot fits, so the store reads it while this process goes on
_ERRORS: dict[str, type[Exception]] = {  # the replies that callers tell apart, by their first word
    "NOSCRIPT": exceptions.NoScriptError,
    "OOM": exceptions.OutOfMemoryError,
    "READONLY": exceptions.ReadOnlyError,
    "MASTERDOWN": exceptions.MasterDownError,
    "LOADING": exceptions.BusyLoadingError,
    "NOAUTH": exceptions.AuthenticationError,
    "WRONGPASS": exceptions.AuthenticationError,
    "NOPERM": exceptions.NoPermissionError,
}


def _error_from(reply: str) -> Exception:
    return _ERRORS.get(reply.partition(" ")[0], exceptions.ResponseError)(reply)


class Line(asyncio.Protocol):
    """Replies come in the order of the commands, so a queue of futures pairs each with its caller."""

    def __init__(self) -> None:
        self._reader = hiredis.Reader(replyError=_error_from)
        self._waiting: deque[asyncio.Future[Any] | None] = deque()
        self._loop, self.is_open = asyncio.get_running_loop(), False

    @classmethod
    async def open(cls, options: Mapping[str, Any]) -> Self:
        """Connect, log in and select the database. `options` come from `Redis.get_connection_kwargs`."""
        loop = asyncio.get_running_loop()
        try:
            if path := options.get("path"):
                transport, line = await loop.create_unix_connection(cls, path)
                unix_socket = transport.get_extra_info("socket")
                unix_socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER)
            else:
                host, port = options.get("host", "localhost"), options.get("port", 6379)
                transport, line = await loop.create_connection(cls, host, port)
        except OSError as error:
            raise exceptions.ConnectionError(str(error)) from None
        try:
            if options.get("password") or options.get("username"):
                await line.send([("AUTH", options.get("username", "default"), options.get("password", ""))])
            if options.get("db"):
                await line.send([("SELECT", options["db"])])
        except BaseException:
            transport.abort()
            raise
        return line

    def send(self, commands: Sequence[tuple[Any, ...]]) -> asyncio.Future[Any]:
        """Write the commands at once. The future gets the last reply, and the others are dropped."""
        reply = self._loop.create_future()
        self._waiting += [*[None] * (len(commands) - 1), reply]
        self._transport.writelines(map(hiredis.pack_command, commands))
        return reply

    def close(self) -> None:
        self.is_open = False
        self._transport.abort()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport, self.is_open = cast(asyncio.Transport, transport), True

    def data_received(self, data: bytes) -> None:
        self._reader.feed(data)
        while self._waiting and (answer := self._reader.gets()) is not False:
            if (reply := self._waiting.popleft()) and not reply.done():
                (reply.set_exception if isinstance(answer, Exception) else reply.set_result)(answer)

    def connection_lost(self, error: Exception | None) -> None:
        self.is_open = False
        for reply in self._waiting:
            if reply and not reply.done():
                reply.set_exception(exceptions.ConnectionError("the connection to the store was lost"))
