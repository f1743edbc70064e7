"""The allocation against an integer program under the same limits: `make bench NAME=small_slots`.

The arguments are the number of slots and the first seed. Exits with 1 if a mean is under 98%.
"""

import sys
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from slotwise_solver import Scheduler
from slotwise_solver.core.arrays import Bools, Floats, Ints
from slotwise_solver.core.models.cqi import CQI_RATES

LIMITS = {
    "none": (False, False),
    "max_grants": (True, False),
    "contiguous": (False, True),
    "both": (True, True),
}


def best_allocation(
    rates: Floats,
    needs: Floats,
    weights: Floats,
    worst_unit: Bools,
    capacities: Ints,
    max_grants: int | None,
    contiguous: bool,
) -> float:
    """The most that weights x min(needs, carried) can add up to, as an integer program.

    Each flow picks one lowest rate, and has units only on resources that reach it. For runs, each unit
    of the band has an owner, and a flow begins once.
    """
    count, width = rates.shape
    units = np.arange(count * width * width).reshape(count, width, width)  # flow, lowest, resource
    picks = units.size + np.arange(count * width).reshape(count, width)
    carried, rows = units.size + picks.size + np.arange(count), []

    band = np.repeat(np.arange(width), np.maximum(capacities, 1)) if contiguous else np.arange(0)
    owns, begins = carried[-1] + 1 + np.arange(2 * count * len(band)).reshape(2, count, len(band))
    size = carried[-1] + 1 + 2 * owns.size

    def at_most(limit: float, *terms: tuple[Any, Any]) -> None:
        row = np.zeros(size + 1)
        for places, factors in terms:
            row[places] = factors
        rows.append([*row[:-1], limit])

    for h in range(width):
        at_most(capacities[h], (units[:, :, h], 1))
    for n in range(count):
        reach = rates[n][None, :] >= rates[n][:, None]
        each = rates[n][:, None] * reach if worst_unit[n] else np.tile(rates[n], (width, 1))
        at_most(0, (carried[n], 1), (units[n], -each))
        at_most(1, (picks[n], 1))
        at_most(0, (units[n], ~reach & worst_unit[n]))  # or a run could pass a fade and keep its level
        for lowest in range(width):
            at_most(0, (units[n, lowest], 1), (picks[n, lowest], -sum(capacities)))
        for h in range(width * contiguous):
            at_most(0, (units[n, :, h], 1), (owns[n, band == h], -1))
            at_most(0, (units[n, :, h], -1), (owns[n, band == h], 1))
        for place in range(len(band)):
            at_most(0, (owns[n, place], 1), (owns[n, :place][-1:], -1), (begins[n, place], -1))
        at_most(1, (begins[n], 1))
    for place in range(len(band)):
        at_most(1, (owns[:, place], 1))
    at_most(max_grants or count, (picks, 1))
    table, costs, most = np.array(rows), np.zeros(size), np.full(size, np.inf)
    costs[carried], most[carried] = -weights, needs
    found = milp(
        costs,
        constraints=LinearConstraint(table[:, :-1], ub=table[:, -1]),
        integrality=~np.isin(np.arange(size), carried),
        bounds=Bounds(0, most),
    )
    return float(-found.fun)


def part_of_best(seed: int, few_grants: bool, contiguous: bool, size: int = 6) -> float:
    """Up to `size` flows and resources, of 1 to 3 units. 40% are full buffers, and half worst-unit."""
    random = np.random.default_rng(seed)
    count, width = random.integers(2, size + 1, 2)
    levels = np.clip(random.integers(4, 14, (count, 1)) + random.integers(-3, 4, (count, width)), 0, 15)
    rates, capacities = CQI_RATES[levels], random.integers(1, 4, width)
    needs = np.where(random.random(count) < 0.4, np.inf, random.uniform(0.2, 4, count) * rates.mean(axis=1))
    weights, worst = random.uniform(0.5, 2, count) / rates.mean(axis=1), random.random(count) < 0.5
    grants, names = int(random.integers(1, count)) if few_grants else None, [f"r{h}" for h in range(width)]
    models = [{"kind": "flow", "symbols": 8, "coding": "worst-unit" if own else "per-unit"} for own in worst]
    arms = [{"id": n, "model": models[n], "priority": weights[n]} for n in range(count)]
    settings = {"resources": dict(zip(names, capacities, strict=True)), "policy": "myopic", "fairness": 0}
    cell = Scheduler({"cell": settings | {"max_grants": grants, "contiguous": contiguous}, "arms": arms})
    backlogs, earned = {n: need for n, need in enumerate(needs) if need < np.inf}, 0.0
    for id, granted in (cell.report(dict(enumerate(levels)), backlogs=backlogs).grants or {}).items():
        n, units = int(id), np.array([granted.get(name, 0) for name in names])
        carried = units.sum() * rates[n, units > 0].min() if worst[n] else units @ rates[n]
        earned += weights[n] * min(carried, needs[n])
    return earned / best_allocation(rates, needs, weights, worst, capacities, grants, contiguous)


def main(slots: int = 300, first: int = 5000) -> int:
    print("| Limits | Mean | Worst |\n|---|---|---|")
    means = []
    for name, limits in LIMITS.items():
        parts = [part_of_best(seed, *limits) for seed in range(first, first + slots)]
        means.append(np.mean(parts))
        print(f"| {name} | {means[-1]:.2%} | {min(parts):.1%} |")
    return int(min(means) < 0.98)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
