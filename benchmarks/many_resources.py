"""Zamir and Hou's nine 2024 scenarios with known models, and one with minimum shares added.

Exits with 1 if `auto` misses a target, or below full load `partial-index` costs over 1.2x what `auto` does.
"""

import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.studies.comparison import Result, evaluate, under
from slotwise_solver.studies.scenarios.resources import STUDIES

SLOTS, RUNS = 12_000, 30
POLICIES = ("auto", "partial-index", "partial-index:surplus=false", "lagrangian", "best-channel")
SHARED, MIN_SHARE = "age-heterogeneous-3", 0.17  # 34 arms on 6 places leave 0.176 each


def measure(name: str, policy: str, min_share: float | None = None) -> Result | None:
    if policy.partition(":")[0] not in STUDIES[name].policies:
        return None
    scenario = STUDIES[name].scenario()
    cell = Cell.of(scenario.cell, [arm.model_copy(update={"min_share": min_share}) for arm in scenario.arms])
    return evaluate(under(cell, policy), slots=SLOTS, runs=RUNS)


def misses(name: str, auto: Result, others: list[Result]) -> bool:
    if name.startswith("queue"):
        ours, full_load = auto.reward, name == "queue-homogeneous-2"
        return (not full_load and others[0].reward.mean < 1.2 * ours.mean) or any(
            o.reward.mean - ours.mean > np.hypot(o.reward.margin or 0, ours.margin or 0) for o in others
        )
    return auto.gap is None or auto.gap.mean > (0.025 if "homogeneous" in name else 0.015)


def show(result: Result | None) -> str:
    return f"{result.reward.mean:.2f} ± {result.reward.margin:.2f}" if result else ""


def main() -> int:
    with ProcessPoolExecutor() as pool:
        futures = {name: [pool.submit(measure, name, policy) for policy in POLICIES] for name in STUDIES}
        shared = pool.submit(measure, SHARED, "auto", MIN_SHARE).result()
    assert shared
    missed = shared.worst_violation > 0.002
    print(
        "| Scenario | Bound | " + " | ".join(f"`{policy}`" for policy in POLICIES) + " |\n" + "|---" * 7 + "|"
    )
    for name, pending in futures.items():
        auto, *others = results = [future.result() for future in pending]
        assert auto
        missed |= misses(name, auto, [other for other in others if other])
        print(f"| `{name}` | {auto.bound:.2f} | " + " | ".join(map(show, results)) + " |")
    print(f"\n{SHARED} with min_share {MIN_SHARE}: bound {shared.bound:.2f}, auto {show(shared)}, ", end="")
    print(f"worst violation {shared.worst_violation:.4f}")
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
