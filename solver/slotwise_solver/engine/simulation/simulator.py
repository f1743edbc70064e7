"""Run a plan against simulated arms."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from slotwise_solver.core import beliefs
from slotwise_solver.core.arrays import Floats
from slotwise_solver.core.cells.specs import Link
from slotwise_solver.core.memory import Memory
from slotwise_solver.core.state import Totals
from slotwise_solver.engine.live_plan import LivePlan
from slotwise_solver.engine.means import Means
from slotwise_solver.engine.simulation.environment import Environment, Seed
from slotwise_solver.engine.step import decide


@dataclass(frozen=True)
class Runs:
    """What a simulation gave.

    Attributes:
        rewards: [runs, slots], the cell's expected reward given each slot's states and actions.
        means: What the service would show after the last slot, for each run.
        in_time: [runs, N], the fraction of each flow's bytes that met their deadline.
    """

    rewards: Floats
    means: Means
    in_time: Floats

    def discounted(self, discount: float) -> Floats:
        """[runs]: the discounted sum of the rewards."""
        total: Floats = self.rewards @ discount ** np.arange(self.rewards.shape[1])
        return total


def simulate(
    plan: LivePlan,
    *,
    slots: int,
    runs: int,
    seed: Seed = 0,
    first_beliefs: Floats | None = None,
    link: Link | None = None,
    tick: Callable[[int], None] | None = None,
) -> Runs:
    """Run `plan` in `runs` independent runs at once.

    If the policy refreshes its tables periodically, that happens in the very slot in which it is due, whereas
    the service's worker is a little late.

    Args:
        first_beliefs: [runs, N], in place of the models' first beliefs.
        link: As in `Environment`.
        tick: Called after each slot with the number of runs, to show progress.
    """
    cell, period = plan.cell, plan.policy.period
    if period and runs > 1 and len(cell.resources) > 1:
        raise ValueError("tables that follow the memory serve one run at a time")
    environment = Environment(cell, runs, seed, first_beliefs, link)
    memory = Memory(len(cell.ids), runs)
    if first_beliefs is not None:
        beliefs.start(cell, memory, first_beliefs)
    earned = np.empty((runs, slots + 1))
    for slot in range(slots):
        decision = decide(plan, memory, environment.report())
        environment.follow(decision)
        earned[:, slot] = memory[Totals]["reward"]  # of the slots before this one
        if period and (slot + 1) % period == 0:
            plan = LivePlan.of(cell, plan.policy.refresh(cell, plan.plan, memory), plan.policy, plan.own)
        if tick:
            tick(runs)
    means = Means.of(plan, memory)
    earned[:, slots] = means.cell_reward * slots
    return Runs(np.diff(earned), means, environment.in_time())
