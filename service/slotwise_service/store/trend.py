"""A cell's trend: its running totals, noted every few slots."""

import time
from collections.abc import Sequence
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
from slotwise_solver.engine.load import RecentLoad
from slotwise_solver.engine.trouble import Trouble
from slotwise_solver.protocol.arm_views import finite

EVERY = 50  # slots
LENGTH = 600


@dataclass(frozen=True)
class Point:
    """The cell after a slot.

    Attributes:
        time: Unix seconds.
        slots, reward: How many slots have had their feedback, and what they earned in all.
        violation: The largest shortfall of any arm against its promises.
        arms_short: How many arms miss a promise.
        objective: The objective's value, in a cell whose objective is not the reward.
        arms_suspended, arms_starved: How many arms have a promise suspended, and how many are starved.
        rate, airtime: The recent means of a cell with flows.
        slices_short: The slices that have recently had less than their floors, and wanted more.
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
    arms_starved: int = 0
    rate: float | None = None
    airtime: float | None = None
    slices_short: Sequence[str] = ()

    @classmethod
    def of(cls, plan: LivePlan, memory: Memory, *, is_planned: bool) -> Self:
        """`is_planned` says whether the plan, and so its bound, is for the present arms and settings."""
        trouble, recent = Trouble(plan, memory), RecentLoad.of(plan.cell, memory)
        counts, shortfalls = (
            trouble.counts(),
            means.worst_violation(plan.cell, memory.shape, trouble.shortfalls),
        )
        value = means.objective(plan.cell, memory).item() if plan.cell.objective else np.nan
        return cls(
            slot=memory.slot or 0,
            time=round(time.time(), 3),
            slots=clock_slots(memory).item(),
            reward=memory[Totals]["reward"].item(),
            bound=plan.plan.bound if is_planned else None,
            violation=float(shortfalls.max(initial=0)),
            arms_short=counts["arms_short"],
            objective=finite(value),
            arms_suspended=counts["suspended_arms"],
            arms_starved=counts["starved_arms"],
            rate=finite(recent.rate),
            airtime=finite(recent.airtime),
            slices_short=recent.slices_short,
        )

    def packed(self) -> bytes:
        return orjson.dumps(list(vars(self).values()))

    @classmethod
    def unpacked(cls, packed: bytes) -> Self:
        point = cls(*orjson.loads(packed))
        # Before format 5 a violation could be infinite, which was stored as null.
        return replace(point, violation=MAX_MAGNITUDE) if point.violation is None else point
