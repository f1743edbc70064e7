"""What the service tells a holder: at first the whole cell, and then what has changed."""

from typing import Any, Self

import numpy as np
from msgspec import Struct, msgpack

from slotwise_solver.core.arrays import Ints
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.cells.specs import CellSpec
from slotwise_solver.core.models.model import model_json
from slotwise_solver.protocol.numbering import Epochs
from slotwise_solver.protocol.packing.cohorts import cohorts_of

PROTOCOL = 1


class Setup(Struct):
    """The settings and the arms, as stored."""

    token: str
    roster: str
    next_serial: int
    spec: str
    ids: list[str]
    serials: list[int]
    cohort_of: list[int]
    cohorts: list[str]
    models: dict[str, Any]

    @classmethod
    def of(cls, cell: Cell, serials: Ints, token: str, roster: str, next_serial: int) -> Self:
        return cls(
            token,
            roster,
            next_serial,
            cell.spec.model_dump_json(),
            cell.ids,
            serials.tolist(),
            cell.cohort_of.tolist(),
            [cohort.key for cohort in cell.cohorts],
            {cohort.model.key: model_json(cohort.model.kind) for cohort in cell.cohorts},
        )

    def cell(self, before: Cell | None = None) -> Cell:
        """It builds no model that the cell `before` has."""
        spec = CellSpec.model_validate_json(self.spec)
        alike = before.cohorts if before and before.resources == tuple(spec.capacities) else []
        known = {cohort.model.key: cohort.model for cohort in alike}
        new = {key: text for key, text in self.models.items() if key not in known}
        return Cell(
            spec, self.ids, cohorts_of(spec, self.cohorts, known, new), np.array(self.cohort_of, np.int64)
        )


class Progress(Struct, forbid_unknown_fields=True):
    """Where a cell is after a slot. `slots` counts all that it has decided."""

    memory: bytes | None
    slots: int
    epochs: Epochs
    skipped_entries: int
    last_skipped: str | None
    departed: list[str]


class Handover(Struct):
    """A part that the holder has already is None.

    Attributes:
        dropped_slots: Those of this holder that never reached the log.
    """

    plan_version: int
    dropped_slots: int
    plan: bytes | None = None
    setup: Setup | None = None
    progress: Progress | None = None

    def packed(self) -> bytes:
        return msgpack.encode(self)

    @classmethod
    def unpacked(cls, packed: bytes) -> Self:
        return msgpack.decode(packed, type=cls)
