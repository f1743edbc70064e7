"""One connection that all scripts share, with a future for each reply.

redis-py's pool and streams cost a small cell's slot as much as deciding it.
"""

import asyncio
import socket
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, Self, cast

import hiredis
from redis import exceptions
from redis._parsers import BaseParser

_PING = hiredis.pack_command(("PING",))
_SEND_BUFFER = 2**22  # at most; with room for a large slot, the store reads it while we go on


class Line(asyncio.Protocol):
    def __init__(self) -> None:
        self._reader = hiredis.Reader(replyError=BaseParser.parse_error)
        self._waiting: deque[tuple[asyncio.Future[Any] | None, Callable[[], bool] | None, Any]] = deque()
        self._loop, self.is_open = asyncio.get_running_loop(), False

    @classmethod
    async def like(cls, model: Any) -> Self:
        """With the settings of a redis-py connection."""
        loop = asyncio.get_running_loop()
        try:
            if path := getattr(model, "path", None):
                transport, line = await loop.create_unix_connection(cls, path)
                transport.get_extra_info("socket").setsockopt(
                    socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER
                )
            else:
                secure = model.ssl_context.get() if hasattr(model, "ssl_context") else None
                transport, line = await loop.create_connection(cls, model.host, model.port, ssl=secure)
        except OSError as error:
            raise exceptions.ConnectionError(str(error)) from None
        try:
            if model.password or model.username:
                await line.ask(("AUTH", model.username or "default", model.password or ""))
            if model.db:
                await line.ask(("SELECT", model.db))
        except BaseException:
            transport.abort()
            raise
        return line

    def ask(self, command: Sequence[Any], stored: Callable[[], bool] | None = None) -> asyncio.Future[Any]:
        """If `stored` says no, the reply is held back until a PING after it has had its own."""
        reply = self._loop.create_future()
        self._waiting.append((reply, stored, _PING))
        self._transport.write(hiredis.pack_command(tuple(command)))
        return reply

    def put(self, key: str, parts: Sequence[Any], size: int, seconds: int) -> None:
        """Set a key that expires to so many bytes, with no copy of them and no word of how it went."""
        self._waiting.append((None, None, None))
        command: Any = ("SETEX", key, seconds, "")
        head = hiredis.pack_command(command).removesuffix(b"0\r\n\r\n") + b"%d\r\n" % size
        self._transport.writelines([head, *parts, b"\r\n"])

    def close(self) -> None:
        self.is_open = False
        self._transport.abort()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport, self.is_open = cast(asyncio.Transport, transport), True

    def data_received(self, data: bytes) -> None:
        self._reader.feed(data)
        while self._waiting and (answer := self._reader.gets()) is not False:
            reply, stored, held = self._waiting.popleft()
            if reply is None or reply.done():
                continue
            if isinstance(answer, Exception):
                reply.set_exception(answer)
            elif stored and not stored():
                self._waiting.append((reply, None, answer))
                self._transport.write(_PING)
            else:
                reply.set_result(answer if held is _PING else held)

    def connection_lost(self, error: Exception | None) -> None:
        self.is_open = False
        for reply, _, _ in self._waiting:
            if reply and not reply.done():
                reply.set_exception(exceptions.ConnectionError("the connection to the store was lost"))
