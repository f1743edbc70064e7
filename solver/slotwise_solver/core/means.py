"""Each arm's means over the slots in the ledger. They are [R, N], and NaN for an arm with no slot yet."""

import numpy as np

from slotwise_solver.core.arrays import Floats, Ints
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.memory import Memory
from slotwise_solver.core.promises.promise import Promise, Quantity
from slotwise_solver.core.state import Clock, FlowTime, Ledger, Penalties, Totals


def achieved(cell: Cell, memory: Memory, promise: Promise) -> Floats:
    """The mean of the promise's quantity, or the longest wait. For a flow's cap, absences count too."""
    if promise.quantity == Quantity.WAIT:
        return memory[Ledger]["longest_wait"].astype(np.float64)
    if promise.quantity == Quantity.SHARE:
        return mean_share(cell, memory, promise.floor, not promise.floor)
    if promise.quantity == Quantity.REWARD:
        return mean_reward(cell, memory, not promise.floor)
    return mean_penalty(memory)


def clock_slots(memory: Memory) -> Ints:
    """[R]: the number of entered slots, plus the skipped slot numbers in a cell with flows."""
    slots: Ints = memory[Totals]["slots"] + memory[Clock]["skipped"]
    return slots


def mean_reward(cell: Cell, memory: Memory, absences: bool = False) -> Floats:
    slots = memory[Ledger]["slots"] - memory[Ledger]["unrewarded"]
    if cell.flows:
        slots = slots + memory[FlowTime]["skipped_slots"] + memory[FlowTime]["absent_slots"] * absences
    return ratio(memory[Ledger]["reward"], slots)


def mean_share(cell: Cell, memory: Memory, owed: bool = False, absences: bool = False) -> Floats:
    """With `owed`, slots in which a grant was of no use are left out. `absences` adds a flow's absences."""
    ledger = memory[Ledger]
    slots = ledger["slots"] - ledger["futile"] * owed
    if cell.flows:
        slots = slots - memory[FlowTime]["withheld"] + memory[FlowTime]["absent_offered"] * absences
    return ratio(np.maximum(ledger["served"] - ledger["unused"] - ledger["futile_served"] * owed, 0), slots)


def mean_penalty(memory: Memory) -> Floats:
    return ratio(memory[Penalties]["penalty"], memory[Penalties]["penalty_slots"])


def ratio(sums: Floats, counts: Ints | Floats) -> Floats:
    return np.where(counts > 1e-9, sums / np.maximum(counts, 1e-9), np.nan)
