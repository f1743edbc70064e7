"""Where each arm stands in the cell's tables."""

from typing import NamedTuple

import numpy as np

from slotwise_solver.base.arrays import Floats, Ints
from slotwise_solver.base.jit import kernel
from slotwise_solver.cells.cell import Cell
from slotwise_solver.step import beliefs
from slotwise_solver.step.memory import Memory


class TableRows(NamedTuple):
    """A row of the tables for each arm.

    Attributes:
        rows: [..., N].
        beyond: [..., N], how far a belief lies toward the next row; None in a cell without beliefs.
    """

    rows: Ints
    beyond: Floats | None = None

    @classmethod
    def of(cls, cell: Cell, memory: Memory, states: Ints) -> "TableRows":
        """An absent arm, or one whose state its model no longer has, stands at the nearest row."""
        layout, rows = cell.states, states.astype(np.int64, "C")
        place(rows.ravel(), layout.base, layout.sizes)
        if layout.hidden is None:
            return cls(rows)
        point = beliefs.current(cell, memory) * (layout.sizes - 1)
        below = point.astype(np.int64)
        return cls(np.where(layout.is_hidden, layout.base + below, rows), point - below)

    def read(self, table: Floats) -> Floats:
        """[..., N, K] from a table [rows, K]."""
        values = table.take(self.rows, axis=0)
        if self.beyond is not None:
            values += self.beyond[..., None] * (table.take(self.rows + (self.beyond > 0), axis=0) - values)
        return values

    def pick(self, table: Floats, columns: Ints) -> Floats:
        """[..., N] from a table [rows, K], with each arm's own column."""
        entries = self.rows * table.shape[1] + columns
        values: Floats = table.take(entries)
        if self.beyond is not None:
            values += self.beyond * (table.take(entries + table.shape[1] * (self.beyond > 0)) - values)
        return values


@kernel
def place(rows: Ints, base: Ints, sizes: Ints) -> None:
    """Turn states into rows."""
    for start in range(0, len(rows), max(len(base), 1)):
        for n in range(len(base)):
            rows[start + n] = base[n] + max(min(rows[start + n], sizes[n] - 1), 0)
