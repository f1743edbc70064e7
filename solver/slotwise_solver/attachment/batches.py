"""A holder's upload: every slot that the service has not acknowledged, and the memory after the last one.

An upload is idempotent, since the service skips the slots that it already has. So it may be lost or repeated.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Annotated, Any, Self

import numpy as np
from msgspec import Meta, Struct

from slotwise_solver.attachment.handover import Progress
from slotwise_solver.core.arrays import Ints
from slotwise_solver.core.history import Logged
from slotwise_solver.core.memory import Columns
from slotwise_solver.core.report import NO_FEEDBACK, UNAVAILABLE, Feedback, Report
from slotwise_solver.engine.journal.notes import RINGS, Numbered
from slotwise_solver.protocol.packing.arrays import pack, unpack

BATCH_SECONDS = 0.2
"""The time between batches. A batch costs the service a few milliseconds, however few slots it has."""
MOST_SLOTS, MOST_SLOT_BYTES = 5000, 2**24  # in a batch
KEPT = "kept/"  # the prefix of the columns of memory that are logged for late feedback


class Chunk(Struct, forbid_unknown_fields=True):
    """Consecutive slots with the same N arms, decided under the same settings (the `setup` token).

    The service stores `rows` in its log as they came, so their layout is part of the stored format.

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


def _columns(logged: Logged) -> Iterator[tuple[str, int, Any]]:
    yield "state", -1, logged.report.states
    yield "action", -1, logged.actions
    for described, feedback in ((-1, logged.report.feedback), *logged.report.late):
        for name, row in feedback.given().items():
            yield name, described, row
    for key, row in logged.kept.items():
        name, _, slot = key.partition("@")
        yield KEPT + name, int(slot or -1), row


def logged_slots(
    slots: list[int], versions: list[int], rows: bytes, sources: Ints, wanted: Callable[[str], bool]
) -> list[Logged]:
    """Undo `Chunk.of`, for a roster whose arm n was arm sources[n], or was absent where that is -1.

    Of the feedback and the kept columns, only those whose names are `wanted` are read.
    """
    arrays = unpack(rows)[1]

    def column(name: str, absent: float) -> list[Any]:
        """Its rows in the new order. They are views of one array, of the type that kernels take."""
        found = arrays[name]
        whole = np.full((len(found), found.shape[1] + 1), absent, float if found.dtype.kind == "f" else int)
        whole[:, :-1] = found
        return list(whole.take(sources, axis=1))

    kept = [Columns() for _ in slots]
    feedback = defaultdict[tuple[int, int], Columns](dict)  # by a row's two numbers
    for name in arrays:
        if name in ("state", "action") or name.endswith(".of") or not wanted(name):
            continue
        places = arrays[f"{name}.of"].reshape(-1, 2).tolist()
        if name.startswith(KEPT):
            field = name.removeprefix(KEPT)
            for (place, described), row in zip(places, column(name, 0), strict=True):
                kept[place][field if described < 0 else f"{field}@{described}"] = row
        else:
            for pair, row in zip(places, column(name, 0 if name == "applied" else np.nan), strict=True):
                feedback[tuple(pair)][name] = row
    on_time = [NO_FEEDBACK] * len(slots)
    late: list[tuple[tuple[int, Feedback], ...]] = [()] * len(slots)
    for (place, described), given in feedback.items():
        if described < 0:
            on_time[place] = Feedback(**given)
        else:
            late[place] += ((described, Feedback(**given)),)
    states, actions = column("state", UNAVAILABLE), column("action", 0)
    return [
        Logged(
            Report(slot, states[place], on_time[place], late=late[place]),
            actions[place],
            kept[place],
            version,
        )
        for place, (slot, version) in enumerate(zip(slots, versions, strict=True))
    ]


class Batch(Struct, forbid_unknown_fields=True):
    """One upload. Without `progress`, it only renews the lease and asks what has changed.

    Attributes:
        setup, next_serial, plan_version: The values in the last handover that the holder applied.
        ids: The arms that `progress.memory` describes, in order.
        joined, left: The arms that have joined or expired, and are not yet acknowledged.
        notes: The events and seconds of history that are not yet acknowledged, under the holder's numbers.
        serials: The holder's own serial number of each of `ids`, by which those seconds name the flows.
    """

    setup: str
    next_serial: int
    plan_version: int
    progress: Progress | None = None
    ids: list[str] = []
    joined: list[str] = []
    left: list[str] = []
    chunks: list[Chunk] = []
    notes: Annotated[list[Numbered], Meta(max_length=sum(RINGS.values()))] = []
    serials: list[Annotated[int, Meta(ge=0, le=2**53)]] = []
