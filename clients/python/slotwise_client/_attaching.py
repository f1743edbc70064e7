"""Adds `attach` to the blocking client. This is the only module of the client that imports the solver."""

import hashlib
import time
import uuid
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from slotwise_client import _synchronous, _wire
from slotwise_client._common import SlotwiseError

if TYPE_CHECKING:
    from slotwise_solver.attachment.attached import AttachedCell

_BATCH_SECONDS = 10  # for each request
_LARGEST_PART, _SMALLEST_PART = 1_000_000, 4096  # bytes; by default nginx takes a body of up to 1 MiB


class Client(_synchronous.Client):
    __doc__ = _synchronous.Client.__doc__

    def attach(self) -> "AttachedCell":
        """Take the cell into this process, where its `report` decides without the network.

        It needs `slotwise-solver`. Keep this client open until the attached cell is closed.
        """
        try:
            from slotwise_solver.attachment.attached import AttachedCell
            from slotwise_solver.attachment.handover import PROTOCOL
        except ImportError as error:
            raise SlotwiseError(f"attach() needs slotwise-solver beside the client: {error}") from error
        path = f"{self._cell_path}/holders/{uuid.uuid4().hex}"

        def request(
            method: str, subpath: str, query: dict[str, Any], body: bytes | None = None, **options: Any
        ) -> Any:
            self._next_slot = None  # The attached cell numbers the slots meanwhile.
            return self._send(method, path + subpath, query, body, **options)

        return AttachedCell(
            take=lambda: request("PUT", "", {"protocol": PROTOCOL}),
            send=_Uploader(request).send,
            release=lambda: request("DELETE", "", {}),
        )


class _Uploader:
    """Sends each batch in one request, or in as many as it takes to pass a proxy's limit on a body."""

    def __init__(self, request: Callable[..., Any]) -> None:
        self._request, self._part_size = request, _LARGEST_PART

    def send(self, batch: bytes) -> Any:
        """Return the service's reply. The size of a part is halved whenever a proxy refuses one."""
        while True:
            try:
                return self._send_in_parts(batch, self._part_size)
            except _wire.TooLargeForProxy:
                self._part_size = min(self._part_size, len(batch)) // 2
                if self._part_size < _SMALLEST_PART:
                    self._part_size = _LARGEST_PART  # The limit may have been raised by the next batch.
                    raise

    def _send_in_parts(self, batch: bytes, size: int) -> Any:
        if len(batch) <= size:
            return self._once("POST", "", {}, batch)
        for offset in range(0, len(batch), size):
            self._once("PUT", "/parts", {"offset": offset}, batch[offset : offset + size])
        return self._once("POST", "", {"parts": hashlib.sha256(batch).hexdigest()}, b"")

    def _once(self, method: str, subpath: str, query: dict[str, Any], body: bytes) -> Any:
        """A request gets one short attempt, since the next batch repeats its slots."""
        until, headers = time.monotonic() + _BATCH_SECONDS, {"Content-Type": _wire.MSGPACK}
        return self._request(method, subpath, query, body, headers=headers, until=until, retries=0)
