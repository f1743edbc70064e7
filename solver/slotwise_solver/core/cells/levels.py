"""A flow reports a level, such as a CQI, for each resource. The log and learning use one of them."""

import numpy as np
from numpy.typing import NDArray

from slotwise_solver.core.arrays import Bools, Ints
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.jit import kernel

Levels = NDArray[np.int16]


def state_of(cell: Cell, levels: Levels) -> Ints:
    """[..., N] from levels [..., N, H]: the level on the first allowed resource whose rate is not 0."""
    states, layout = np.empty(levels.shape[:-1], np.int64), cell.states
    _first_open(states.ravel(), levels.ravel(), layout.base, layout.usable, cell.access.allowed)
    return states


@kernel
def _first_open(states: Ints, levels: Levels, base: Ints, usable: Bools, allowed: Bools) -> None:
    size, width = allowed.shape
    for i in range(len(states)):
        n, states[i] = i % size, levels[i * width]
        for h in range(width):
            if allowed[n, h] and usable[base[n] + max(levels[i * width + h], 0)]:
                states[i] = levels[i * width + h]
                break
