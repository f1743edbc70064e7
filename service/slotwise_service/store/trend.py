"""A cell's trend: its running totals, noted every few slots."""

import time
from dataclasses import dataclass
from typing import Self

import numpy as np
import orjson

from slotwise_solver.step import ledger
from slotwise_solver.step.memory import Memory
from slotwise_solver.step.policy import LivePlan

EVERY = 50  # slots
LENGTH = 600
TOLERANCE = 0.005  # a shortfall that the guard's own swings can leave


@dataclass(frozen=True)
class Point:
    """The cell after a slot.

    Attributes:
        time: Unix seconds.
        slots, reward: How many slots have had their feedback, and what they earned in all.
        violation: The worst arm's.
        arms_short: How many have one over TOLERANCE.
    """

    slot: int
    time: float
    slots: int
    reward: float
    bound: float | None
    violation: float
    arms_short: int

    @classmethod
    def of(cls, plan: LivePlan, memory: Memory) -> Self:
        shortfalls = ledger.violations(plan.cell, memory)
        return cls(
            slot=memory.slot or 0,
            time=round(time.time(), 3),
            slots=int(memory.total("slots")),
            reward=float(memory.total("reward")),
            bound=plan.plan.bound,
            violation=float(shortfalls.max(initial=0)),
            arms_short=int(np.count_nonzero(shortfalls > TOLERANCE)),
        )

    def packed(self) -> bytes:
        return orjson.dumps(list(vars(self).values()))

    @classmethod
    def unpacked(cls, packed: bytes) -> Self:
        return cls(*orjson.loads(packed))
