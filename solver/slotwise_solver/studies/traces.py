"""Scoring a schedule on recorded CQI traces against the best that hindsight allows.

`levels` is [T, N], each user's CQI in each slot or UNAVAILABLE. A served user earns its CQI's rate.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from slotwise_solver.base.arrays import Floats, Ints
from slotwise_solver.models.throughput import CQI_RATES


@dataclass(frozen=True)
class Replay:
    """One policy's figures on a trace.

    Attributes:
        reward: Per slot.
        smallest_share: Of any user's available slots.
    """

    reward: float
    smallest_share: float


def replay(levels: Ints, serve: Callable[[int, Ints], Ints]) -> Replay:
    """`serve(slot, levels)` gives each user's action."""
    served = np.array([serve(slot, row) for slot, row in enumerate(levels)]) > 0
    available = (levels >= 0).sum(axis=0)
    shares = served.sum(axis=0)[available > 0] / available[available > 0]
    return Replay(float((_rates(levels) * served).sum() / len(levels)), float(shares.min()))


def hindsight(levels: Ints, capacity: int, min_share: float) -> float:
    """The LP optimum per slot, knowing the whole trace and keeping every share."""
    slots, users = levels.shape
    per_slot = sparse.kron(sparse.eye(slots), np.ones((1, users)))
    per_user = sparse.kron(np.ones((1, slots)), sparse.eye(users))
    available = levels >= 0
    solution = linprog(
        -_rates(levels).ravel(),
        sparse.vstack([per_slot, -per_user]),
        np.concatenate([np.full(slots, capacity), -min_share * available.sum(axis=0)]),
        bounds=np.column_stack([np.zeros(levels.size), available.ravel()]),
    )
    return float(-solution.fun / slots)


def _rates(levels: Ints) -> Floats:
    return CQI_RATES[np.maximum(levels, 0)]
