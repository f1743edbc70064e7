"""Zamir and Hou's 2026 comparison against K, with `auto` added. Prints a table and draws the chart.

Exits with 1 if `auto` misses a target.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path

from slotwise_service.cli.charts import draw
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.studies.comparison import Result, evaluate, under
from slotwise_solver.studies.scenarios import STUDIES

POLICIES = ("auto", "pow", "whittle", "fawt", "dpp")
SCALES = (1, 10, 100)

# The largest gap allowed at K=1: half a point over the best guard tuned for that one scenario.
SMALL_CELL_GAPS = {
    "throughput-4": 0.066,
    "throughput-6": 0.049,
    "sensing-4": 0.100,
    "sensing-8": 0.078,
    "regularity-4": 0.063,
    "regularity-6": 0.044,
}


def measure(case: tuple[str, int, str]) -> Result:
    name, scale, policy = case
    scenario = STUDIES[name].scenario().scaled(scale)
    cell = under(Cell.of(scenario.cell, scenario.arms), policy, STUDIES[name].policies[policy])
    return evaluate(cell, slots=10_000, runs=20)


def main() -> int:
    cases = list(product(SMALL_CELL_GAPS, SCALES, POLICIES))
    with ProcessPoolExecutor() as pool:
        results = dict(zip(cases, pool.map(measure, cases), strict=True))
    studies = {name: {k: [results[name, k, p] for p in POLICIES] for k in SCALES} for name in SMALL_CELL_GAPS}
    missed = False
    print(
        "| Scenario | K | Bound / K | "
        + " | ".join(f"`{policy}`" for policy in POLICIES)
        + " |\n"
        + "|---" * 8
        + "|"
    )
    for name, scale in product(SMALL_CELL_GAPS, SCALES):
        found = studies[name][scale]
        auto = found[0]
        assert auto.gap
        assert auto.bound
        missed |= (
            auto.worst_violation > 0.002
            or auto.gap.mean > {1: SMALL_CELL_GAPS[name], 10: 0.02, 100: 0.01}[scale]
        )
        cells = (
            f"{r.gap.mean * 100:.1f} ± {(r.gap.margin or 0) * 100:.1f} / {r.worst_violation:.4f}"
            for r in found
            if r.gap
        )
        print(f"| {name} | {scale} | {auto.bound / scale:.5f} | " + " | ".join(cells) + " |")
    draw(studies, Path(__file__).parents[1] / "docs" / "guarantees.png")
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
