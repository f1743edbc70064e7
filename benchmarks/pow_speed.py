"""POW indices beside the paper's LP line search, and how a plan's cost grows. Exits with 1 on a miss."""

import sys
import time
from functools import partial

import numpy as np

from benchmarks.line_search import LineSearch
from benchmarks.timing import seconds
from slotwise_solver import pow_indices
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.cells.specs import Scenario
from slotwise_solver.engine.plans import make_plan
from slotwise_solver.studies.scenarios import STUDIES


def distinct_arms(count: int, policy: str) -> Scenario:
    """Dense random 30-state arms, a third with each kind of guarantee, and room for a fifth of them."""
    random, arms = np.random.default_rng(count), []
    for n in range(count):
        model = {
            "kind": "mdp",
            "transitions": random.dirichlet(np.full(30, 0.3), (2, 30)).tolist(),
            "rewards": (random.random((2, 30)) * [[0.3], [1]]).tolist(),
            "penalties": (random.random((2, 30)) * [[0.2], [1]]).tolist(),
        }
        guarantee = ("min_share", "max_share", "penalty_budget")[n % 3]
        arms.append({"id": n, "model": model, guarantee: random.uniform(0.12, 0.3)})
    return Scenario.model_validate({"cell": {"capacity": count // 5, "policy": policy}, "arms": arms})


def plan_anew(scenario: Scenario) -> None:
    make_plan(Cell.of(scenario.cell, scenario.arms))


def main() -> int:
    missed = False
    print(
        "| Arm | States | Slotwise | LP line search | Ratio | Largest difference |\n|---|---|---|---|---|---|"
    )
    for name, place in (("sensing-4", 2), ("throughput-4", 0), ("regularity-6", 2)):
        scenario = STUDIES[name].scenario()
        cohort = Cell.of(scenario.cell, scenario.arms).cohorts[place]
        tables, guarantee = cohort.model.tables(), cohort.main_guarantee
        assert guarantee
        cap = STUDIES[name].policies["pow"]["mu_max"]
        arm = (tables.transitions, tables.rewards, guarantee.penalties.T, guarantee.budget, 0.99, cap)
        indices, own = pow_indices(*arm).indices, seconds(partial(pow_indices, *arm), 51)
        start = time.perf_counter()
        searched = LineSearch(*arm).indices(1e-5)
        theirs, difference = time.perf_counter() - start, np.abs(indices - searched).max()
        missed |= theirs / own < 100 or difference > 1e-5
        print(
            f"| {name} | {len(indices)} | {own * 1e3:.2f} ms | {theirs:.1f} s "
            f"| {theirs / own:,.0f}x | {difference:.0e} |"
        )

    print("\n| Policy | Plan for 100 arms | For 1,000 | Ratio |\n|---|---|---|---|")
    for policy in ("auto", "lagrangian", "pow"):
        small, large = (seconds(partial(plan_anew, distinct_arms(count, policy)), 3) for count in (100, 1000))
        missed |= large / small > 15
        print(f"| `{policy}` | {small:.2f} s | {large:.2f} s | {large / small:.1f}x |")
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
