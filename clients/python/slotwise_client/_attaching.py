"""Adds `attach` to the blocking client. This is the only module of the client that imports the solver."""

import time
import uuid
from typing import TYPE_CHECKING, Any

from slotwise_client import _synchronous, _wire
from slotwise_client._common import SlotwiseError

if TYPE_CHECKING:
    from slotwise_solver.attachment.attached import AttachedCell

_BATCH_SECONDS = 10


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

        def request(method: str, query: dict[str, int], body: bytes | None = None, **options: Any) -> Any:
            self._next_slot = None  # The attached cell numbers the slots meanwhile.
            return self._send(method, path, query, body, **options)

        def send(batch: bytes) -> Any:
            """A batch gets one short attempt, since the next batch repeats its slots."""
            until, headers = time.monotonic() + _BATCH_SECONDS, {"Content-Type": _wire.MSGPACK}
            return request("POST", {}, batch, headers=headers, until=until, retries=0)

        return AttachedCell(
            take=lambda: request("PUT", {"protocol": PROTOCOL}),
            send=send,
            release=lambda: request("DELETE", {}),
        )
