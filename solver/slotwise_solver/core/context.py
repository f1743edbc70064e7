"""What the stages of the step, and a policy's scorer, share of the slot that is being decided."""

import weakref
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np

from slotwise_solver.core.arrays import Bools, Floats
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.memory import Memory
from slotwise_solver.core.records import Runs
from slotwise_solver.core.state import Candidate, Outcome, SliceUse, SlotLimits

Made = TypeVar("Made")


class SlotContext:
    """For R runs of N arms on H resources. It is made once for a plan and a memory, and each slot refills it.

    Attributes:
        arms, available: [R, N], this slot's arms.
        outcomes: [R, N], what the slot before brought them.
        capacities, limits: [H] and [1], this slot's own.
        rates: [R, N, H], the Mbit/s that a unit carries to a flow. It is 0 on a barred resource, and for
            other arms.
        scores, boosts: [R, N, H], the worth of a unit to the policy, and what the promises add to it.
        slices, slice_uses: The memory of the K slices, and its [R, K] records of their use.
    """

    def __init__(self, cell: Cell, memory: Memory) -> None:
        shape = (*memory.shape, len(cell.resources))
        self.cell = cell
        self.memory: Memory = weakref.proxy(memory)  # The memory keeps its context.
        self.arms, self.outcomes = memory.runs(Candidate), memory.runs(Outcome)
        self.available = cast(Bools, self.arms["available"])
        self.capacities, self.limits = cell.access.capacities.copy(), SlotLimits.zeros(1)
        self.rates, self.scores, self.boosts = np.zeros(shape), np.empty(shape), np.zeros(shape)
        self.slices = memory.group("slices", cell.slices.names) if cell.slices else Memory(0, shape[0])
        self.slice_uses = self.slices.runs(SliceUse)
        self._made: dict[Any, Any] = {}
        self._random: tuple[int | None, Any] = None, None

    def once(self, make: Callable[["SlotContext"], Made]) -> Made:
        """The result of `make(context)`, such as a stage's bundle, which is kept for the later slots."""
        if (made := self._made.get(make)) is None:
            made = self._made[make] = make(self)
        return made

    @property
    def random(self) -> np.random.Generator:
        """A generator that depends on the cell's seed and the slot's number alone."""
        if self._random[0] != (slot := self.memory.slot):
            self._random = slot, np.random.default_rng((self.cell.spec.seed, slot or 0))
        return cast(np.random.Generator, self._random[1])

    def read(self, table: Floats, at: Runs[Any] | None = None) -> Floats:
        """[R, N, K]: each arm's row of a table [rows, K], in this slot or in the `outcomes` given as `at`.

        A belief lies between two rows, which are interpolated.
        """
        at = self.arms if at is None else at
        values = table.take(at["row"], axis=0)
        if self.cell.states.hidden:
            values += at["beyond"][..., None] * (table.take(at["row"] + (at["beyond"] > 0), axis=0) - values)
        return values
