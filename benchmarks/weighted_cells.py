"""`weighted-lp` and `auto` against Wan and Xu's LP bound, on random cells and on the built-in ones.

Exits with 1 if `weighted-lp` misses its factor, or `auto` earns under 95% on a random cell.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.studies.comparison import evaluate, under
from slotwise_solver.studies.scenarios import STUDIES
from slotwise_solver.studies.scenarios.study import Study
from slotwise_solver.studies.scenarios.weights import channel_arms

CELLS = 8
SIZES = [(20, 16, None), (20, 16, 4), (50, 40, None), (50, 40, 10)]  # arms, weight budget, capacity


def random_cell(random: np.random.Generator, count: int, budget: float, capacity: int | None) -> Cell:
    columns = random.uniform([0.02, 0.02, 0.5, 1], [0.3, 0.3, 2, 7], (count, 4)).T
    return cell_of(Study({"weight_budget": budget, "capacity": capacity}, lambda: channel_arms(*columns), {}))


def cell_of(study: Study) -> Cell:
    scenario = study.scenario()
    return Cell.of(scenario.cell, scenario.arms)


def lp_bound(cell: Cell, longest_wait: int = 300) -> float:
    """The paper's LP (3): its variables are how often an arm is served t slots after it was good or bad."""
    waits = np.tile(np.arange(1, longest_wait + 1), 2)
    was_good = np.repeat([1, 0], longest_wait)
    earnings, balances = [], []
    for place in cell.cohort_of:
        model = cell.cohorts[place].model
        assert model.hidden
        good = model.hidden.stationary + model.hidden.persistence**waits * (
            was_good - model.hidden.stationary
        )
        earnings.append(model.rewards[-1, 1] * good)
        balances.append((good - was_good)[None])
    use = np.repeat([cell.access.weights, np.ones(len(cell.ids))], len(waits), axis=1)
    solution = linprog(
        -np.concatenate(earnings),
        sparse.vstack([use, sparse.block_diag([waits[None]] * len(cell.ids))]),
        [cell.spec.weight_budget, cell.access.capacities[0], *[1] * len(cell.ids)],
        sparse.block_diag(balances),
        np.zeros(len(cell.ids)),
    )
    return float(-solution.fun)


def measure(case: Any) -> list[float]:
    cell = (
        cell_of(STUDIES[case])
        if isinstance(case, str)
        else random_cell(np.random.default_rng(case[0]), *case[1])
    )
    rewards = [
        evaluate(under(cell, policy), slots=4000, runs=8).reward.mean for policy in ("weighted-lp", "auto")
    ]
    return list(np.array(rewards) / lp_bound(cell))


def main() -> int:
    missed = False
    print("| Cells | `weighted-lp`: mean, worst | `auto`: mean, worst |\n|---|---|---|")
    with ProcessPoolExecutor() as pool:
        for size in SIZES:
            paper, ours = np.array(list(pool.map(measure, [(seed, size) for seed in range(CELLS)]))).T
            missed |= paper.min() < (1 / 6 if size[2] else 1 / 5) or ours.min() < 0.95
            label = f"{size[0]} arms, budget {size[1]}" + (f", capacity {size[2]}" if size[2] else "")
            print(
                f"| {label} | {paper.mean():.1%}, {paper.min():.1%} | {ours.mean():.1%}, {ours.min():.1%} |"
            )
        names = ("spectrum-access", "uav-routing", "downlink")
        for name, (paper, ours) in zip(names, pool.map(measure, names), strict=True):
            print(f"| `{name}` | {paper:.1%} | {ours:.1%} |")
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
