"""One connection that all scripts share, with a future for each reply.

Through redis-py's pool and streams, a slot of 100 arms over HTTP takes a quarter longer.
"""

import asyncio
import socket
from collections import deque
from collections.abc import Sequence
from typing import Any, Self, cast

import hiredis
from redis import exceptions
from redis.connection import DefaultParser

_SEND_BUFFER = 2**22  # at most; with room for a large slot, the store reads it while we go on


class Line(asyncio.Protocol):
    def __init__(self) -> None:
        self._reader = hiredis.Reader(replyError=DefaultParser.parse_error)
        self._waiting: deque[asyncio.Future[Any] | None] = deque()
        self._loop, self.is_open = asyncio.get_running_loop(), False

    @classmethod
    async def like(cls, model: Any) -> Self:
        """With the settings of a redis-py connection."""
        loop = asyncio.get_running_loop()
        try:
            if path := getattr(model, "path", None):
                transport, line = await loop.create_unix_connection(cls, path)
                own = transport.get_extra_info("socket")
                own.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER)
            else:
                secure = model.ssl_context.get() if hasattr(model, "ssl_context") else None
                transport, line = await loop.create_connection(cls, model.host, model.port, ssl=secure)
        except OSError as error:
            raise exceptions.ConnectionError(str(error)) from None
        try:
            if model.password or model.username:
                await line.ask([("AUTH", model.username or "default", model.password or "")])
            if model.db:
                await line.ask([("SELECT", model.db)])
        except BaseException:
            transport.abort()
            raise
        return line

    def ask(self, commands: Sequence[tuple[Any, ...]]) -> asyncio.Future[Any]:
        """The last one's reply."""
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
