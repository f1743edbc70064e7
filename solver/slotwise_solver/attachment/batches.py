"""What a holder sends: all its slots that the service has not confirmed, and its memory after the last.

So a batch that is lost, late or sent twice needs no other care: the service skips the slots that it has.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, Self

import numpy as np
from msgspec import Struct, msgpack

from slotwise_solver.attachment.handover import Progress
from slotwise_solver.core.arrays import Ints
from slotwise_solver.core.history import Logged
from slotwise_solver.core.memory import Columns
from slotwise_solver.protocol.packing.arrays import pack, unpack

MOST_SLOTS, MOST_SLOT_BYTES = 5000, 2**24  # in a batch
KEPT = "kept/"


class Chunk(Struct, forbid_unknown_fields=True):
    """Slots with the same arms, which were decided under one setup.

    Attributes:
        rows: Packed. For each column of the log its rows [K, N], and under `NAME.of` two numbers for each:
            its place among the slots, and the earlier slot that it describes, or -1.
    """

    setup: str
    ids: list[str]
    slots: list[int]
    rows: bytes

    @classmethod
    def of(cls, setup: str, ids: list[str], slots: Sequence[Logged]) -> Self:
        rows, places = defaultdict[str, list[Any]](list), defaultdict[str, list[int]](list)
        for place, logged in enumerate(slots):
            for name, described, row in _columns(logged):
                rows[name].append(row)
                places[f"{name}.of"] += (place, described)
        arrays = {name: np.array(own) for name, own in (rows | places).items()}
        return cls(setup, ids, [logged.report.slot for logged in slots], pack(None, arrays))

    def by_slot(self, arms: Ints) -> list[Columns]:
        """For the arms at these places. Late columns are named as in `acks@SLOT`."""
        slots, arrays = [Columns() for _ in self.slots], unpack(self.rows)[1]
        for name, rows in arrays.items():
            if not name.endswith(".of"):
                places = arrays[f"{name}.of"].reshape(-1, 2).tolist()
                for (place, described), row in zip(places, rows.take(arms, axis=1), strict=True):
                    slots[place][name if described < 0 else f"{name}@{described}"] = row
        return slots


def _columns(logged: Logged) -> Iterator[tuple[str, int, Any]]:
    yield "state", -1, logged.report.states
    yield "action", -1, logged.actions
    for described, feedback in ((-1, logged.report.feedback), *logged.report.late):
        for name, row in feedback.given().items():
            yield name, described, row
    for key, row in logged.kept.items():
        name, _, slot = key.partition("@")
        yield KEPT + name, int(slot or -1), row


class Batch(Struct, forbid_unknown_fields=True):
    """Without `progress`, it only renews the lease and asks what has changed.

    Attributes:
        setup, next_serial, plan_version: As in the handovers that the holder has taken in.
        ids: The arms of the memory.
        joined, left: Since then, by the template and by expiry.
    """

    setup: str
    next_serial: int
    plan_version: int
    progress: Progress | None = None
    ids: list[str] = []
    joined: list[str] = []
    left: list[str] = []
    chunks: list[Chunk] = []

    def packed(self) -> bytes:
        return msgpack.encode(self)
