"""The belief of each arm with a hidden channel: the probability of the good state. It is 0 for other arms."""

import numpy as np

from slotwise_solver.core.arrays import Floats
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.memory import Memory
from slotwise_solver.core.report import Report
from slotwise_solver.core.state import Belief, Ledger


def current(cell: Cell, memory: Memory) -> Floats:
    """[R, N]: the beliefs on which the last slot was decided. A newer arm has its model's initial belief."""
    assert cell.states.hidden
    return _initial_if_new(cell, memory, memory[Belief]["belief"])


def start(cell: Cell, memory: Memory, beliefs: Floats) -> None:
    memory[Belief]["belief"], memory[Belief]["belief_origin"] = beliefs, _origin_tags(cell)


def advance(cell: Cell, memory: Memory, report: Report) -> None:
    """Bring the beliefs to the slot of `report`: a Bayes update on the last acks, then a prediction."""
    hidden, beliefs = cell.states.hidden, memory[Belief]["belief"]
    assert hidden
    if memory.slot is not None:
        if report.feedback.acks is not None:
            beliefs = hidden.seen(beliefs, report.feedback.acks)
        beliefs = hidden.away(hidden.aged(beliefs, report.slot - memory.slot), memory[Ledger]["state"] == 0)
    start(cell, memory, _initial_if_new(cell, memory, beliefs))


def _initial_if_new(cell: Cell, memory: Memory, beliefs: Floats) -> Floats:
    assert cell.states.hidden
    return np.where(memory[Belief]["belief_origin"] == _origin_tags(cell), beliefs, cell.states.hidden.first)


def _origin_tags(cell: Cell) -> Floats:
    """[N]: 1 + the model's initial belief, 3 if that is the stationary one, and 0 if no state is hidden."""
    assert cell.states.hidden
    origins: Floats = np.fmin(cell.states.hidden.given + 1, 3).astype(np.float32) * cell.states.is_hidden
    return origins
