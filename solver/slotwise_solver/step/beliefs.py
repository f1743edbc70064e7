"""The beliefs that a cell keeps for its arms with hidden states.

The column `belief` is the one that the last slot was decided on. The column `belief_origin` tells which
first belief it grew from, so that a new arm, or one that is given another first belief, starts again.
"""

import numpy as np

from slotwise_solver.base.arrays import Floats
from slotwise_solver.cells.cell import Cell
from slotwise_solver.step.memory import Memory, Report


def current(cell: Cell, memory: Memory) -> Floats:
    """[..., N]; 0 for an arm with nothing hidden."""
    return _or_first(cell, memory, memory["belief"])


def start(cell: Cell, memory: Memory, beliefs: Floats) -> Memory:
    return memory.updated({"belief": beliefs, "belief_origin": np.broadcast_to(_origins(cell), memory.shape)})


def advance(cell: Cell, memory: Memory, report: Report) -> Memory:
    """Bring the beliefs to the slot of `report`: weigh the last slot's acks, then let time pass."""
    assert cell.states.hidden
    beliefs = memory["belief"]
    if memory.slot is not None:
        if report.feedback.acks is not None:
            beliefs = cell.states.hidden.seen(beliefs, report.feedback.acks)
        beliefs = cell.states.hidden.away(
            cell.states.hidden.aged(beliefs, report.slot - memory.slot), memory["state"] == 0
        )
    return start(cell, memory, _or_first(cell, memory, beliefs))


def _or_first(cell: Cell, memory: Memory, beliefs: Floats) -> Floats:
    assert cell.states.hidden
    return np.where(memory["belief_origin"] == _origins(cell), beliefs, cell.states.hidden.first)


def _origins(cell: Cell) -> Floats:
    assert cell.states.hidden
    origins: Floats = np.fmin(cell.states.hidden.given + 1, 3).astype(np.float32) * cell.states.is_hidden
    return origins
