"""What the scorer and the guard see of a slot."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from slotwise_solver.base.arrays import Bools, Floats, Ints
from slotwise_solver.cells.cell import Cell
from slotwise_solver.step.memory import Memory
from slotwise_solver.step.table_rows import TableRows


class FlowSlot(NamedTuple):
    """The flows' side of a slot.

    Attributes:
        rates: [..., N, H], the Mbit/s that one unit carries; 0 on a barred resource, and for other arms.
        needs: [..., N], the Mbit/s that would empty the queue in this slot; infinity for a full buffer.
        delays: [..., N], the age of the oldest byte in ms.
    """

    rates: Floats
    needs: Floats
    delays: Floats


@dataclass
class Situation:
    """`available` is [..., N], and `capacities` those of this slot alone, if it has its own."""

    at: TableRows
    available: Bools
    memory: Memory
    seed: tuple[int, int]
    flows: FlowSlot | None = None
    capacities: Ints | None = None

    @cached_property
    def random(self) -> np.random.Generator:
        return np.random.default_rng(self.seed)

    def unit_rates(self, cell: Cell, table: Floats) -> Floats:
        """[..., N, H]: what one unit earns. The arms that are no flows have that in `table` [rows, H]."""
        rates = self.at.read(table)
        return (
            np.where(cell.flows.is_flow[:, None], self.flows.rates, rates)
            if cell.flows and self.flows
            else rates
        )

    def wanted(self, cell: Cell) -> Floats:
        """[..., N]: how many units each arm could use."""
        room = cell.access.allowed * cell.access.capacities
        units = np.where(self.available & cell.states.usable[self.at.rows] & room.any(axis=1), 1.0, 0.0)
        if cell.flows and self.flows:
            enough = np.ceil(self.flows.needs / np.maximum(self.flows.rates.max(axis=-1), 1e-100))
            units *= np.where(
                cell.flows.is_flow, np.minimum(enough, ((self.flows.rates > 0) * room).sum(axis=-1)), 1
            )
        return units
