"""Kaza et al.'s Tables II to IV, VI and VII: discounted reward from uniformly random first beliefs.

The printed figure is in brackets. Exits with 1 if `auto` earns under 97% of our bound, or less than
Whittle, myopic or rollout by more than the noise.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar

from slotwise_solver.bandits.indices.policy_iteration import advantages, optimise
from slotwise_solver.core.arrays import Floats, owned
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.engine.live_plan import LivePlan
from slotwise_solver.engine.plans import go_live, make_plan
from slotwise_solver.engine.simulation.simulator import simulate
from slotwise_solver.studies.comparison import Estimate, under
from slotwise_solver.studies.scenarios import STUDIES

DISCOUNT, SLOTS, RUNS, ROLLOUT_RUNS = 0.99, 700, 1000, 40  # 0.99^700 is under 0.1%

POLICIES: dict[str, tuple[str, dict[str, Any]]] = {
    "`auto`": ("auto", {}),
    "Whittle": ("whittle", {}),
    "Myopic": ("myopic", {}),
    "Rollout": ("rollout", {}),
    "Modified Whittle": ("modified-whittle", {}),
    "Rollout, horizon 5": ("rollout", {"horizon": 5}),
}

# By scenario and arms served: the bound, then the policies after `auto`.
PRINTED = {
    ("kaza-0-always", 1): (62.55, 61.1, 56.2, 62.5),
    ("kaza-0", 1): (61.8, 59.11, 55, 61.46),
    ("kaza-0", 2): (117.8, 111.6, 108, 113.9),
    ("kaza-0", 3): (173.8, 162.9, 160.5, 166.1),
    ("kaza-0", 4): (229.8, 211.3, 210.2, 214),
    ("kaza-0-down-3", 1): (61.6, 58.28, 54.65, 60.37),
    ("kaza-0-down-3", 2): (114.6, 110.5, 107.5, 113),
    ("kaza-0-down-3", 3): (167.6, 160.8, 159, 163.1),
    ("kaza-0-down-3", 4): (220.6, 206.9, 206, 208.1),
    ("kaza-0-down-5", 1): (59.93, 56.5, 53.8, 59.64),
    ("kaza-0-down-5", 2): (112.93, 109.6, 107.1, 111.7),
    ("kaza-0-down-5", 3): (165.93, 159, 157.5, 160.7),
    ("kaza-0-down-5", 4): (218.93, 202, 202, 204.5),
    ("kaza-1", 1): (65.7, 64.7, 64.3, 65, 57.4, 65.4),
    ("kaza-2", 1): (65.7, 64.3, 63.5, 64.77, 61.4, 63.76),
}


def cell_of(name: str, served: int) -> Cell:
    scenario = STUDIES[name].scenario()
    return Cell.of(scenario.cell.model_copy(update={"capacity": served}), scenario.arms)


def lagrangian_bound(cell: Cell) -> float:
    """The paper's equation 20 at its best price, averaged over the first beliefs."""
    arms = [cell.cohorts[place].model.tables() for place in cell.cohort_of]

    def dual(price: float) -> float:
        total = price * float(cell.access.capacities[0])
        for arm in arms:
            net, start = owned(arm.rewards.T - [0, price]), np.zeros(arm.rewards.shape[1])
            points = len(start) - arm.away
            start[:points] = np.r_[0.5, np.ones(points - 2), 0.5] / (points - 1)
            policy = np.zeros(len(start), np.int64)
            _, occupancy = optimise(owned(arm.transitions), net, DISCOUNT, start, policy)
            total += float(occupancy @ net[np.arange(len(start)), policy])
        return total / (1 - DISCOUNT)

    return float(minimize_scalar(dual, bounds=(0, 1), options={"xatol": 1e-7}).fun)


def discounted(plan: LivePlan, runs: int) -> Floats:
    beliefs = np.random.default_rng(0).random((runs, len(plan.cell.ids)))
    return simulate(plan, slots=SLOTS, runs=runs, seed=1, first_beliefs=beliefs).discounted(DISCOUNT)


def earned(cell: Cell, policy: str, options: dict[str, Any]) -> Floats:
    cell = under(cell, policy, options)
    return discounted(go_live(cell, make_plan(cell)), ROLLOUT_RUNS if policy == "rollout" else RUNS)


def with_lapsing_subsidy(name: str) -> Estimate:
    """One arm served by another reading of the index, in which an absent arm gets no subsidy."""
    cell, subsidies = under(cell_of(name, 1), "whittle"), np.linspace(-0.2, 1, 241)
    plan = make_plan(cell)
    for cohort in cell.cohorts:
        arm, points = cohort.model.tables(), cohort.model.size
        paid = np.outer(np.arange(cohort.model.planned_size) < points, [1, 0])
        gains = np.hstack(
            [advantages(arm.transitions, arm.rewards.T + w * paid, DISCOUNT) for w in subsidies]
        )
        indices = [[np.interp(0, -gain, subsidies)] for gain in gains[:points]]
        plan.cohorts[cohort.key].tables["index"] = np.array(indices)
    return Estimate.of(discounted(go_live(cell, plan), RUNS))


def row(case: tuple[str, int]) -> tuple[str, bool]:
    cell, printed = cell_of(*case), PRINTED[case]
    bound = lagrangian_bound(cell)
    ours, *others = (Estimate.of(earned(cell, *policy)) for policy in list(POLICIES.values())[: len(printed)])
    missed = ours.mean < 0.97 * bound or any(
        other.mean - ours.mean > np.hypot(other.margin or 0, ours.margin or 0) for other in others
    )
    cells = [f"{bound:.1f} ({printed[0]})", f"{ours.mean:.1f} ± {ours.margin:.1f}, {ours.mean / bound:.1%}"]
    cells += [
        f"{e.mean:.1f} ± {e.margin:.1f} ({theirs})" for e, theirs in zip(others, printed[1:], strict=True)
    ]
    return f"| `{case[0]}` | {case[1]} | " + " | ".join(cells) + " |", missed


def main() -> int:
    with ProcessPoolExecutor() as pool:
        rows = dict(zip(PRINTED, pool.map(row, PRINTED), strict=True))
        names = ("kaza-0", "kaza-0-down-3", "kaza-0-down-5")
        lapsing = dict(zip(names, pool.map(with_lapsing_subsidy, names), strict=True))
    for width in (4, 6):
        print(
            "\n| Scenario | Served | Bound | "
            + " | ".join(list(POLICIES)[:width])
            + " |\n"
            + "|---" * (3 + width)
            + "|"
        )
        print(*(line for case, (line, _) in rows.items() if len(PRINTED[case]) == width), sep="\n")
    print("\nWhittle with no subsidy while absent, one arm served:")
    print(*(f"{name}: {found.mean:.1f} ± {found.margin:.1f}" for name, found in lapsing.items()), sep="\n")
    return int(any(missed for _, missed in rows.values()))


if __name__ == "__main__":
    sys.exit(main())
