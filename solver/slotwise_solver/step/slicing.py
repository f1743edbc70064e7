"""The record of what each slice got, kept by name in the totals `slice:NAME`: its slots and its sum."""

import numpy as np

from slotwise_solver.base.arrays import Floats
from slotwise_solver.cells.slices import Slices
from slotwise_solver.step.ledger import Outcome
from slotwise_solver.step.memory import Memory


def gathered(slices: Slices, memory: Memory, prefix: str, width: int) -> Floats:
    """[width, ..., K] from the totals named `prefix` and a slice."""
    blank = np.zeros((*memory.shape[:-1], width))
    rows = np.array([memory.totals.get(prefix + name, blank) for name in slices.names])
    return np.ascontiguousarray(rows.swapaxes(0, -1))


def scattered(slices: Slices, memory: Memory, prefix: str, columns: Floats) -> Memory:
    """The reverse of `gathered`. It drops the totals of slices that are gone."""
    totals = {name: value for name, value in memory.totals.items() if not name.startswith(prefix)}
    totals |= {prefix + name: row for name, row in zip(slices.names, columns.swapaxes(0, -1), strict=True)}
    return Memory(memory.shape, memory.slot, memory.arms, totals)


def remember(slices: Slices, memory: Memory, outcome: Outcome) -> Memory:
    slots, sums = gathered(slices, memory, "slice:", 2)
    return scattered(slices, memory, "slice:", np.array([slots + 1, sums + slices.shares(outcome.units)]))


def revise(slices: Slices, memory: Memory, old: Outcome, new: Outcome) -> Memory:
    slots, sums = gathered(slices, memory, "slice:", 2)
    return scattered(slices, memory, "slice:", np.array([slots, sums + slices.shares(new.units - old.units)]))


def achieved(slices: Slices, memory: Memory) -> Floats:
    """[..., K]: each slice's mean part of the capacity."""
    slots, sums = gathered(slices, memory, "slice:", 2)
    shares: Floats = sums / slots
    return shares
