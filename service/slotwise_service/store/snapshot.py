"""A cell as it stood at one revision, ready to decide a slot."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from slotwise_service.store import formats
from slotwise_service.store.head import Head
from slotwise_solver.core.arrays import Ints
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.cells.specs import CellSpec
from slotwise_solver.core.memory import Memory
from slotwise_solver.core.models.model import Model
from slotwise_solver.engine.live_cell import LiveCell
from slotwise_solver.engine.live_plan import LivePlan
from slotwise_solver.protocol.packing.cohorts import cohorts_of, split_cohort_key
from slotwise_solver.protocol.packing.memory import unpack_memory


@dataclass(frozen=True)
class Snapshot:
    """A slot works on a copy from `live`, so one that fails to commit leaves the snapshot as it was."""

    head: Head
    cell: Cell
    plan: LivePlan
    packed_memory: bytes | None
    serials: Ints
    departed: frozenset[str]
    # The last slot's memory, still unpacked. The next slot takes it, and so need not unpack or copy one.
    _spare: list[Memory] = field(default_factory=list, init=False)

    @cached_property
    def memory(self) -> Memory:
        """The unpacked memory, which is shared and must not be changed."""
        return unpack_memory(self.packed_memory, self.cell, self.serials)

    def live(self) -> LiveCell:
        """A copy that a slot may change."""
        head, memory = self.head, self._spare.pop() if self._spare else self.memory.copy()
        live = LiveCell(self.cell, self.plan, memory, self.serials, head.next_serial)
        live.version, live.roster, live.departed = head.plan_version, head.roster, self.departed
        return live

    @classmethod
    def of(cls, head: Head, live: LiveCell, packed_memory: bytes) -> "Snapshot":
        """The snapshot takes over the memory of `live`, which the caller must not use again."""
        new = cls(head, live.cell, live.deciding, packed_memory, live.serials, live.departed)
        new._spare.append(live.memory)
        return new


class StoredArms:
    """The arms hash, read back in order of registration."""

    def __init__(self, flat: list[bytes]) -> None:
        records = [formats.read_arm_record(record) for record in flat[1::2]]
        serials = np.array([serial for serial, _ in records], np.int64)
        order = np.argsort(serials).tolist()
        places: dict[str, int] = {}
        self.serials = serials[order]
        self._ids = [flat[2 * i].decode() for i in order]
        self._cohort_of = np.array([places.setdefault(records[i][1], len(places)) for i in order], np.int64)
        self._cohort_keys = list(places)
        self.model_keys = {split_cohort_key(key)[0] for key in places}

    def cell(self, spec: CellSpec, known: Mapping[str, Model], fetched: Mapping[str, bytes]) -> Cell:
        return Cell(spec, self._ids, cohorts_of(spec, self._cohort_keys, known, fetched), self._cohort_of)
