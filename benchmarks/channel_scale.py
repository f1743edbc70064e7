"""The decision step for 1,000 and 10,000 channel arms. Exits with 1 if the larger costs over 12 times more.

The arms have 100 distinct models and, with a weight budget, each its own weight. A tenth are served.
"""

import statistics
import sys
import time

import numpy as np

from slotwise_solver.bandits.policies.whittle import Whittle
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.memory import Memory
from slotwise_solver.engine.plans import go_live
from slotwise_solver.engine.simulation.environment import Environment
from slotwise_solver.engine.step import decide
from slotwise_solver.studies.scenarios.study import Study
from slotwise_solver.studies.scenarios.weights import channel_arms


def slot_seconds(count: int, *, weighted: bool, counted: bool) -> float:
    random = np.random.default_rng(0)
    models = np.tile(random.uniform([0.02, 0.02, 0.5], [0.3, 0.3, 2], (100, 3)), (count // 100, 1))
    weights = random.uniform(1, 7, count) if weighted else np.ones(count)
    limits = {
        "capacity": count // 10 if counted else None,
        "weight_budget": 0.3 * count if weighted else None,
    }
    scenario = Study({"policy": "whittle", **limits}, lambda: channel_arms(*models.T, weights), {}).scenario()
    cell = Cell.of(scenario.cell, scenario.arms)
    plan, environment, memory = (
        go_live(cell, Whittle().plan(cell)),
        Environment(cell, 1, 0),
        Memory(count, 1),
    )
    times = []
    for _ in range(300):
        report, start = environment.report(), time.perf_counter()
        decision = decide(plan, memory, report)
        times.append(time.perf_counter() - start)
        environment.advance(decision.actions)
    return statistics.median(times[100:])


def main() -> int:
    missed = False
    print("| Limit | 1,000 arms | 10,000 arms | Ratio |\n|---|---|---|---|")
    for label, weighted, counted in (
        ("Capacity", False, True),
        ("Weight", True, False),
        ("Both", True, True),
    ):
        small, large = (slot_seconds(count, weighted=weighted, counted=counted) for count in (1000, 10_000))
        missed |= large / small > 12
        print(f"| {label} | {small * 1e3:.2f} ms | {large * 1e3:.2f} ms | {large / small:.1f}x |")
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
