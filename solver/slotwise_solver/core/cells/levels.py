"""A flow reports a level, such as a CQI, for each resource. The log and learning use one of them."""

import numpy as np
from numpy.typing import NDArray

from slotwise_solver.core.arrays import Bools, Ints
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.jit import kernel, leaf

Levels = NDArray[np.int16]


def state_of(cell: Cell, levels: Levels) -> Ints:
    """[R, N] from levels [R, N, H]."""
    return _states_of(np.ascontiguousarray(levels), cell.states.base, cell.states.usable, cell.access.allowed)


@kernel
def _states_of(levels: Levels, base: Ints, usable: Bools, allowed: Bools) -> Ints:
    states = np.empty(levels.shape[:2], np.int64)
    for run in range(len(levels)):
        for n in range(len(base)):
            states[run, n] = first_open(levels[run, n], usable[base[n] :], allowed[n])
    return states


@leaf
def first_open(levels: Levels, usable: Bools, allowed: Bools) -> int:
    """Of `levels` [H], that on the first allowed resource whose rate is not 0, or else the first."""
    for h in range(len(levels)):
        if allowed[h] and usable[max(levels[h], 0)]:
            return int(levels[h])
    return int(levels[0])
