"""The beliefs that a cell keeps for its arms with hidden states. They are 0 for the other arms."""

import numpy as np

from slotwise_solver.core.arrays import Floats
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.memory import Memory
from slotwise_solver.core.report import Report
from slotwise_solver.core.state import Belief, Ledger


def current(cell: Cell, memory: Memory) -> Floats:
    """[R, N]: those that the last slot was decided on. An arm that is new to it has its first."""
    assert cell.states.hidden
    return _or_first(cell, memory, memory[Belief]["belief"])


def start(cell: Cell, memory: Memory, beliefs: Floats) -> None:
    memory[Belief]["belief"], memory[Belief]["belief_origin"] = beliefs, _origins(cell)


def advance(cell: Cell, memory: Memory, report: Report) -> None:
    """Bring the beliefs to the slot of `report`: weigh the last slot's acks, then let time pass."""
    hidden, beliefs = cell.states.hidden, memory[Belief]["belief"]
    assert hidden
    if memory.slot is not None:
        if report.feedback.acks is not None:
            beliefs = hidden.seen(beliefs, report.feedback.acks)
        beliefs = hidden.away(hidden.aged(beliefs, report.slot - memory.slot), memory[Ledger]["state"] == 0)
    start(cell, memory, _or_first(cell, memory, beliefs))


def _or_first(cell: Cell, memory: Memory, beliefs: Floats) -> Floats:
    assert cell.states.hidden
    return np.where(memory[Belief]["belief_origin"] == _origins(cell), beliefs, cell.states.hidden.first)


def _origins(cell: Cell) -> Floats:
    assert cell.states.hidden
    origins: Floats = np.fmin(cell.states.hidden.given + 1, 3).astype(np.float32) * cell.states.is_hidden
    return origins
