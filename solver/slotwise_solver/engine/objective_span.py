"""The objective covers the slots since an arm last joined or was changed, or the cell's settings were.

The bound is for the present arms under the present settings, and means over other slots can pass it. For
example, a flow that had the cell to itself keeps a high mean after two others join, and the three means
then add up to more than the cell can carry.
"""

import zlib
from weakref import WeakKeyDictionary

import numpy as np

from slotwise_solver.core.arrays import Ints
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.memory import Memory
from slotwise_solver.core.records import State
from slotwise_solver.core.state import Lifetime

_digests: WeakKeyDictionary[Cell, Ints] = WeakKeyDictionary()


class _Setup(State):
    setup_digest: int  # Of the arm's model and terms and the cell's settings in its last slot; 0 before that.


def follow(cell: Cell, memory: Memory) -> None:
    """Start all the arms' means again if any arm's setup is not that of the last slot, which is entered."""
    if not cell.has_objective:
        return
    noted, digests = memory[_Setup]["setup_digest"], _digests_of(cell)
    if (noted != digests).any():
        if noted.any():  # A cell that an earlier release stored has no digests, and keeps its means.
            memory[Lifetime]["age"] = memory[Lifetime]["earned"] = 0
        noted[:] = digests


def _digests_of(cell: Cell) -> Ints:
    if cell not in _digests:
        settings = zlib.crc32(cell.spec.model_dump_json(exclude={"template"}, exclude_defaults=True).encode())
        by_cohort = [zlib.crc32(c.key.removesuffix(c.arm).encode(), settings) >> 1 | 1 for c in cell.cohorts]
        _digests[cell] = np.array(by_cohort, np.int64)[cell.cohort_of]
    return _digests[cell]
