"""What the service tells a holder: at first the whole cell, and then what has changed."""

from typing import Any, Self

import numpy as np
from msgspec import Struct

from slotwise_solver.core.arrays import Ints
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.cells.specs import CellSpec
from slotwise_solver.core.memory import Memory
from slotwise_solver.core.models.model import model_json
from slotwise_solver.protocol.membership import joined_arms
from slotwise_solver.protocol.numbering import Epochs
from slotwise_solver.protocol.packing.cohorts import cohorts_of

PROTOCOL = 1


class Setup(Struct):
    """A cell's settings and arms, as the service stores them. `token` changes whenever they do.

    Attributes:
        joined: The arms that joined by a template, and so can expire. An older service leaves it out.
    """

    token: str
    roster: str
    next_serial: int
    spec: str
    ids: list[str]
    serials: list[int]
    cohort_of: list[int]
    cohorts: list[str]
    models: dict[str, Any]
    joined: list[str] | None = None

    @classmethod
    def of(cls, cell: Cell, memory: Memory, serials: Ints, token: str, roster: str, next_serial: int) -> Self:
        return cls(
            token,
            roster,
            next_serial,
            cell.spec.model_dump_json(exclude_none=True),  # An older holder knows fewer settings.
            cell.ids,
            serials.tolist(),
            cell.cohort_of.tolist(),
            [cohort.key for cohort in cell.cohorts],
            {cohort.model.key: model_json(cohort.model.kind) for cohort in cell.cohorts},
            joined_arms(cell, memory),
        )

    def cell(self, before: Cell | None = None) -> Cell:
        """Build the cell, reusing the models of the cell `before` where they are the same."""
        spec = CellSpec.model_validate_json(self.spec)
        alike = before.cohorts if before and before.resources == tuple(spec.capacities) else []
        known = {cohort.model.key: cohort.model for cohort in alike}
        new = {key: text for key, text in self.models.items() if key not in known}
        return Cell(
            spec, self.ids, cohorts_of(spec, self.cohorts, known, new), np.array(self.cohort_of, np.int64)
        )


class Progress(Struct, forbid_unknown_fields=True):
    """A cell's state after a slot. `slots` counts all the slots that the cell has decided."""

    memory: bytes | None
    slots: int
    epochs: Epochs
    skipped_entries: int
    last_skipped: str | None
    departed: list[str]


class Handover(Struct):
    """The service's reply to a holder. A part that the holder already has is None.

    Attributes:
        dropped_slots: How many of this holder's slots never reached the log.
    """

    plan_version: int
    dropped_slots: int
    plan: bytes | None = None
    setup: Setup | None = None
    progress: Progress | None = None
