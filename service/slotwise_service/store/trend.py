"""A cell's trend: its running totals, noted every few slots."""

import time
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import orjson

from slotwise_solver.core.arrays import MAX_MAGNITUDE
from slotwise_solver.core.means import clock_slots
from slotwise_solver.core.memory import Memory
from slotwise_solver.core.state import Totals
from slotwise_solver.engine import means
from slotwise_solver.engine.live_plan import LivePlan

EVERY = 50  # slots
LENGTH = 600
TOLERANCE = 0.005  # a shortfall that the guard's own swings can leave


@dataclass(frozen=True)
class Point:
    """The cell after a slot.

    Attributes:
        time: Unix seconds.
        slots, reward: How many slots have had their feedback, and what they earned in all.
        violation: The largest shortfall of any arm against its promises.
        arms_short: How many arms have a shortfall over TOLERANCE.
        objective: The objective's value so far, in a cell whose objective is not the reward.
        arms_suspended: How many arms have a promise suspended.
    """

    slot: int
    time: float
    slots: int
    reward: float
    bound: float | None
    violation: float
    arms_short: int
    objective: float | None = None
    arms_suspended: int = 0

    @classmethod
    def of(cls, plan: LivePlan, memory: Memory) -> Self:
        shortfalls = means.violations(plan.cell, memory)
        value = means.objective(plan.cell, memory).item() if plan.cell.objective else np.nan
        return cls(
            slot=memory.slot or 0,
            time=round(time.time(), 3),
            slots=clock_slots(memory).item(),
            reward=memory[Totals]["reward"].item(),
            bound=plan.plan.bound,
            violation=float(shortfalls.max(initial=0)),
            arms_short=int(np.count_nonzero(shortfalls > TOLERANCE)),
            objective=value if np.isfinite(value) else None,
            arms_suspended=int(means.suspended(plan, memory).any(axis=1).sum()),
        )

    def packed(self) -> bytes:
        return orjson.dumps(list(vars(self).values()))

    @classmethod
    def unpacked(cls, packed: bytes) -> Self:
        point = cls(*orjson.loads(packed))
        # Before format 5 a violation could be infinite, which was stored as null.
        return replace(point, violation=MAX_MAGNITUDE) if point.violation is None else point
