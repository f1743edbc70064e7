"""One packet for a reply. uvicorn sends its head and its body apart, and the controller wakes for each."""

import asyncio
from typing import Any, cast

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol


class Joining:
    """A transport that keeps a head until its body comes, but never past this turn of the event loop."""

    def __init__(self, transport: asyncio.Transport) -> None:
        self._transport, self._head, self._loop = transport, b"", asyncio.get_running_loop()
        self._flushing: asyncio.Handle

    def __getattr__(self, name: str) -> Any:
        return getattr(self._transport, name)

    def write(self, data: bytes) -> None:
        if self._head:
            self._flushing.cancel()
            self._flush(data)
        elif data[:12] == b"HTTP/1.1 200":
            self._head, self._flushing = data, self._loop.call_soon(self._flush)
        else:
            self._transport.write(data)

    def close(self) -> None:
        self._flush()
        self._transport.close()

    def _flush(self, body: bytes = b"") -> None:
        head, self._head = self._head, b""
        if head and not self._transport.is_closing():
            self._transport.writelines([head, body])


class Protocol(HttpToolsProtocol):
    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(cast(asyncio.Transport, Joining(transport)))
