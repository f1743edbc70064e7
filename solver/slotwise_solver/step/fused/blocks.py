"""A memory whose columns lie in a few arrays, which a kernel takes and the store writes as they are."""

from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from slotwise_solver.base.arrays import Bools, Floats, Ints
from slotwise_solver.base.jit import kernel
from slotwise_solver.step import ledger
from slotwise_solver.step.memory import Columns, Memory

COUNTS = (*ledger.COUNTS, "futile", "futile_served", "state", "action")
TOTALS = ("slots", "reward")
"""With these the layout of every fused slot begins, and its numbers with the reward."""


class Layout(NamedTuple):
    """The names of the rows of `counts` and of `numbers`, and of the entries of `totals`.

    Attributes:
        singles: The numbers that have single precision.
    """

    counts: tuple[str, ...]
    numbers: tuple[str, ...]
    totals: tuple[str, ...]
    singles: tuple[str, ...]


class Blocks(Memory):
    """Its columns get their names only if somebody asks for them. `rest` has those that it has no row for."""

    __slots__ = ("counts", "layout", "numbers", "rest", "sums")

    def __init__(
        self, layout: Layout, slot: int, counts: Ints, numbers: Floats, sums: Floats, rest: Memory
    ) -> None:
        self.shape, self.slot, self.layout, self.rest = rest.shape, slot, layout, rest
        self.counts, self.numbers, self.sums = counts, numbers, sums

    @classmethod
    def draft_of(cls, memory: Memory, layout: Layout, slot: int) -> Self:
        """A copy, for a kernel to change."""
        if type(memory) is Blocks and memory.layout == layout:
            return cls(
                layout, slot, memory.counts.copy(), memory.numbers.copy(), memory.sums.copy(), memory.rest
            )
        columns = {*layout.counts, *layout.numbers}
        arms = {name: column for name, column in memory.arms.items() if name not in columns}
        totals = {name: value for name, value in memory.totals.items() if name not in layout.totals}
        return cls(
            layout,
            slot,
            np.array([memory[name] for name in layout.counts], np.int64),
            np.array([memory[name] for name in layout.numbers], np.float64),
            np.array([memory.total(name) for name in layout.totals], np.float64),
            Memory(memory.shape, None, arms, totals),
        )

    def __getitem__(self, name: str) -> NDArray[Any]:
        if name in self.layout.counts:
            row: Ints = self.counts[self.layout.counts.index(name)]
            return row
        if name in self.layout.numbers and name not in self.layout.singles:
            numbers: Floats = self.numbers[self.layout.numbers.index(name)]
            return numbers
        return super().__getitem__(name)

    def __getattr__(self, name: str) -> Any:
        if name not in ("arms", "totals"):
            raise AttributeError(name)
        layout = self.layout
        arms: Columns = dict(zip(layout.counts + layout.numbers, (*self.counts, *self.numbers), strict=True))
        arms |= {single: arms[single].astype(np.float32) for single in layout.singles}
        if not arms["futile"].any():
            del arms["futile"], arms["futile_served"]
        self.arms = self.rest.arms | arms
        self.totals = self.rest.totals | dict(zip(layout.totals, self.sums, strict=True))
        return getattr(self, name)


@kernel
def close_slot(
    counts: Ints, earned: Floats, sums: Floats, there: Bools, usable: Bools, rewards: Floats
) -> None:
    """As `ledger.close_slot`."""
    slots, served, waited, wait, longest, actions = (
        counts[0],
        counts[1],
        counts[2],
        counts[3],
        counts[4],
        counts[8],
    )
    if ledger.enter(
        there, usable, actions, rewards, slots, served, waited, wait, longest, earned, sums[0:1], sums[1:2]
    ):
        for n in range(len(there)):
            counts[5, n] += there[n] & ~usable[n]
            counts[6, n] += there[n] & ~usable[n] & (actions[n] > 0)
