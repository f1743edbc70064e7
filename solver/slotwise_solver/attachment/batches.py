"""A holder's upload: every slot that the service has not acknowledged, and the memory after the last one.

An upload is idempotent, since the service skips the slots that it already has. So it may be lost or repeated.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Annotated, Any, Self

import numpy as np
from msgspec import Meta, Struct

from slotwise_solver.attachment.handover import Progress
from slotwise_solver.core.arrays import Ints
from slotwise_solver.core.history import Logged
from slotwise_solver.core.memory import Columns
from slotwise_solver.protocol.packing.arrays import pack, unpack

MOST_SLOTS, MOST_SLOT_BYTES = 5000, 2**24  # in a batch
KEPT = "kept/"  # the prefix of the columns of memory that are logged for late feedback


class Chunk(Struct, forbid_unknown_fields=True):
    """Consecutive slots with the same N arms, decided under the same settings (the `setup` token).

    Attributes:
        rows: Packed arrays. Each column NAME of the log has K rows of N values. `NAME.of` has two numbers for
            each row: the index in `slots` of the report that brought it, and the earlier slot that it is
            late feedback on, or -1.
        versions: That of the plan that decided each slot. An older holder leaves them out.
    """

    setup: str
    ids: list[str]
    slots: list[int]
    rows: bytes
    versions: list[Annotated[int, Meta(ge=0, le=2**53)]] = []

    @classmethod
    def of(cls, setup: str, ids: list[str], slots: Sequence[Logged]) -> Self:
        rows, places = defaultdict[str, list[Any]](list), defaultdict[str, list[int]](list)
        for place, logged in enumerate(slots):
            for name, described, row in _columns(logged):
                rows[name].append(row)
                places[f"{name}.of"] += (place, described)
        arrays = {name: np.array(values) for name, values in (rows | places).items()}
        versions = [logged.version for logged in slots]
        return cls(setup, ids, [logged.report.slot for logged in slots], pack(None, arrays), versions)

    def by_slot(self, arms: Ints) -> list[Columns]:
        """Return each slot's columns for the arms at these indices. Late feedback is named `acks@SLOT`."""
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
    """One upload. Without `progress`, it only renews the lease and asks what has changed.

    Attributes:
        setup, next_serial, plan_version: The values in the last handover that the holder applied.
        ids: The arms that `progress.memory` describes, in order.
        joined, left: The arms that have joined or expired, and are not yet acknowledged.
    """

    setup: str
    next_serial: int
    plan_version: int
    progress: Progress | None = None
    ids: list[str] = []
    joined: list[str] = []
    left: list[str] = []
    chunks: list[Chunk] = []
