"""Scoring a schedule on recorded CQI traces against the best that hindsight allows.

`levels` is [T, N], each user's CQI in each slot or UNAVAILABLE. A served user earns its CQI's rate
in `table`, one of CQI_TABLES.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from slotwise_solver.core.arrays import Bools, Floats, Ints
from slotwise_solver.core.models.cqi import CQI_TABLES


@dataclass(frozen=True)
class Replay:
    """One policy's figures on a trace.

    Attributes:
        reward: The mean rate per slot, summed over the users.
        smallest_share: The least, over the users, of slots served / slots available.
        sum_of_logs: The sum of log(mean rate over all slots) over the users; None if one got nothing.
        longest_wait: The most slots in a row in which a user could have sent, and was not served.
    """

    reward: float
    smallest_share: float
    sum_of_logs: float | None
    longest_wait: int

    @classmethod
    def of(cls, levels: Ints, served: Bools, table: str = "cqi") -> Self:
        available, means = (levels >= 0).sum(axis=0), (rates_of(levels, table) * served).mean(axis=0)
        shares = served.sum(axis=0)[available > 0] / available[available > 0]
        logs = float(np.log(means).sum()) if means.all() else None
        return cls(float(means.sum()), float(shares.min()), logs, int(longest_waits(levels, served).max()))


def schedule(levels: Ints, scheduler: Any, roster: str) -> Bools:
    """[T, N]: whom a `Scheduler` or a client serves. Its arms' ids are the users' numbers."""
    served = np.zeros(levels.shape, bool)
    for slot, row in enumerate(np.where(levels < 0, np.array(None), levels).tolist()):
        served[slot, list(map(int, scheduler.report(row, roster=roster, slot=slot).assignments))] = True
    return served


def longest_waits(levels: Ints, served: Bools) -> Ints:
    """[N]: each user's longest wait for service. Slots in which it is absent or at CQI 0 do not count."""
    passed = np.cumsum((levels > 0) & ~served, axis=0)
    waits: Ints = (passed - np.maximum.accumulate(passed * served, axis=0)).max(axis=0)
    return waits


def hindsight(
    levels: Ints, capacity: int, min_share: float, min_rates: Floats | float = 0.0, table: str = "cqi"
) -> float:
    """The best mean reward of an LP that knows the whole trace and keeps every promise; NaN if none can."""
    (slots, users), rates, available = levels.shape, rates_of(levels, table).ravel(), levels >= 0
    per_slot = sparse.kron(sparse.eye(slots), np.ones((1, users)))
    per_user, owed = sparse.kron(np.ones((1, slots)), sparse.eye(users)), available.sum(axis=0)
    solution = linprog(
        -rates,
        sparse.vstack([per_slot, -per_user, -per_user @ sparse.diags(rates)]),
        np.concatenate([np.full(slots, capacity), -min_share * owed, -min_rates * owed]),
        bounds=np.column_stack([np.zeros(levels.size), available.ravel()]),
    )
    return float(-solution.fun / slots) if solution.success else np.nan


def rates_of(levels: Ints, table: str = "cqi") -> Floats:
    return CQI_TABLES[table][np.maximum(levels, 0)]
