"""What each plan earned. A *stint* is a run of slots that one plan decided. The memory has the last two."""

from typing import NamedTuple

from slotwise_solver.core.memory import Memory
from slotwise_solver.core.records import State
from slotwise_solver.core.state import Totals


class Stints(State):
    """The plan of the present stint and of the one before, and the cell's `Totals` when each began."""

    per_cell = True

    stint_plan: int
    stint_slots: int
    stint_reward: float
    prior_plan: int
    prior_slots: int
    prior_reward: float


class Stint(NamedTuple):
    version: int
    start: int  # the count of the cell's slots before it
    slots: int
    reward: float


def note(memory: Memory, version: int) -> None:
    """Call it once a slot has been decided, when `Totals` has all the slots before that one."""
    stints = memory[Stints]
    if stints["stint_plan"][0] != version:
        for name in ("plan", "slots", "reward"):
            stints[f"prior_{name}"] = stints[f"stint_{name}"]
        totals = memory[Totals]
        stints["stint_plan"], stints["stint_slots"] = version, totals["slots"]
        stints["stint_reward"] = totals["reward"]


def latest(memory: Memory) -> list[Stint]:
    """The last two stints, over the slots whose feedback has come."""
    stints, totals = memory[Stints], memory[Totals]
    slots, reward, found = totals["slots"].item(), totals["reward"].item(), []
    for which in ("stint", "prior"):
        version, start, earned = (stints[f"{which}_{name}"].item() for name in ("plan", "slots", "reward"))
        found.append(Stint(version, start, slots - start, reward - earned))
        slots, reward = start, earned
    return [stint for stint in found if stint.slots > 0]
