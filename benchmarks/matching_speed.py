"""`match` beside OR-Tools' min-cost flow, and its memory. Exits with 1 if a target is missed.

An arm's own level is uniform on (0, 10), and each resource adds a little more, uniform on (0, 1).
OR-Tools is timed on building its graph from ready arrays of integers and solving it.
"""

import sys
import tracemalloc
from collections.abc import Callable
from functools import partial

import numpy as np
from ortools.graph.python.min_cost_flow import SimpleMinCostFlow

from benchmarks.timing import seconds
from slotwise_solver import match
from slotwise_solver.core.arrays import Floats

CASES = [(1000, 8, 25, 3), (10_000, 16, 100, 5)]  # arms, resources, capacity, target
UNITS = 10**6


def random_weights(count: int, resources: int) -> Floats:
    random = np.random.default_rng(count)
    return np.rint(UNITS * (10 * random.random((count, 1)) + random.random((count, resources)))) / UNITS


def flow_solver(weights: Floats, capacity: int) -> Callable[[], float]:
    """Source, arms, resources. The weights are positive, so every resource is filled."""
    count, resources = weights.shape
    arms, sinks = np.arange(1, count + 1), count + 1 + np.arange(resources)
    tails = np.concatenate([np.zeros(count, int), np.repeat(arms, resources)])
    heads = np.concatenate([arms, np.tile(sinks, count)])
    costs = np.concatenate([np.zeros(count, int), -np.rint(weights * UNITS).astype(int).ravel()])
    limits, supplies = np.ones(len(tails), int), np.array([capacity * resources] + [-capacity] * resources)

    def solve() -> float:
        flow = SimpleMinCostFlow()
        flow.add_arcs_with_capacity_and_unit_cost(tails, heads, limits, costs)
        flow.set_nodes_supplies(np.append(0, sinks), supplies)
        assert flow.solve() == flow.OPTIMAL
        return float(-flow.optimal_cost() / UNITS)

    return solve


def main() -> int:
    missed = False
    print("| Arms x resources x capacity | `match` | OR-Tools | Ratio | Target | Memory, in weight tables |")
    print("|---|---|---|---|---|---|")
    for count, resources, capacity, target in CASES:
        weights = random_weights(count, resources)
        ours, theirs = partial(match, weights, [capacity] * resources), flow_solver(weights, capacity)
        actions = ours()
        assert abs(weights[actions > 0, actions[actions > 0] - 1].sum() - theirs()) < 1e-6
        own, other = seconds(ours, 21), seconds(theirs, 21)
        tracemalloc.start()
        ours()
        tables = tracemalloc.get_traced_memory()[1] / weights.nbytes
        tracemalloc.stop()
        missed |= other / own < target or tables > 8
        print(
            f"| {count:,} x {resources} x {capacity} | {own * 1e3:.2f} ms | {other * 1e3:.1f} ms "
            f"| {other / own:.1f}x | {target}x | {tables:.1f} |"
        )
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
