"""`lp-update` where index policies stall, and the time of its slot. Exits with 1 if a target is missed.

With the argument `weighted`, it is tried on the 20-arm cell that `auto` does worst on instead.
"""

import sys
from functools import partial

import numpy as np
from scipy.optimize import linprog

from benchmarks import weighted_cells
from benchmarks.timing import seconds
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.memory import Memory
from slotwise_solver.engine.plans import go_live, make_plan
from slotwise_solver.engine.simulation.environment import Environment
from slotwise_solver.engine.step import decide, step_of
from slotwise_solver.studies.comparison import evaluate, under
from slotwise_solver.studies.scenarios.cycling import STUDIES

SLOTS, RUNS, TIMED, OF_COLD = 2000, 5, 60, 0.2
TARGETS = {("three-state", 100): 0.98, ("three-state", 1000): 0.99}
TARGETS |= {(name, 1000): 0.98 for name in STUDIES if name.startswith("hard")}


def cell_of(name: str, arms: int, policy: str) -> Cell:
    scenario = STUDIES[name].scenario().scaled(arms // 10)
    return under(Cell.of(scenario.cell, scenario.arms), policy)


def times(name: str) -> tuple[float, float]:
    """The median ms of a whole decision step for 1,000 arms, and of `linprog` on that slot's LP."""
    cell = cell_of(name, 1000, "lp-update")
    plan, environment, memory, found = (
        go_live(cell, make_plan(cell)),
        Environment(cell, 1, 0),
        Memory(1000, 1),
        [],
    )
    for _ in range(TIMED):
        step = partial(decide, plan, report=environment.report())
        step_of(plan, ready := memory.copy())
        ours, lp = seconds(partial(step, ready), 1), plan.prepared
        rows, equal = lp.matrix.tocsr(), lp.lower == lp.upper
        bounds = np.column_stack([0 * lp.costs, lp.most])
        given = (lp.costs, rows[~equal], lp.upper[~equal], rows[equal], lp.upper[equal], bounds)
        found.append((ours, seconds(partial(linprog, *given), 1)))
        decision = step(memory)
        environment.advance(decision.actions)
    ours, theirs = 1000 * np.median(found, axis=0)
    return ours, theirs


def weighted() -> int:
    cells = [
        weighted_cells.random_cell(np.random.default_rng(seed), 20, 16, None)
        for seed in range(weighted_cells.CELLS)
    ]

    def part(cell: Cell, policy: str, slots: int, runs: int) -> str:
        reward, bound = (
            evaluate(under(cell, policy), slots=slots, runs=runs).reward,
            weighted_cells.lp_bound(cell),
        )
        return f"{reward.mean / bound:.1%} ± {(reward.margin or 0) / bound:.1%}"

    worst = min(cells, key=lambda cell: part(cell, "auto", 4000, 8))
    for policy in ("auto", "lp-update:horizon=1", "lp-update:horizon=3"):
        print(f"{policy}: {part(worst, policy, 2000, 4)}", flush=True)
    return 0


def main() -> int:
    missed = False
    print("| Scenario | Arms | `auto` picks | Of the bound | `lagrangian` | Target |\n" + "|---" * 6 + "|")
    for name in STUDIES:
        for arms in (100, 1000):
            ours, index = (
                evaluate(cell_of(name, arms, p), slots=SLOTS, runs=RUNS) for p in ("auto", "lagrangian")
            )
            assert ours.gap
            assert index.gap
            target = TARGETS.get((name, arms), 0.0)
            missed |= 1 - ours.gap.mean < target
            parts = " | ".join(f"{1 - gap.mean:.1%} ± {gap.margin:.1%}" for gap in (ours.gap, index.gap))
            goal = f"{target:.0%}" if target else ""
            print(f"| `{name}` | {arms:,} | `{ours.active_policy}` | {parts} | {goal} |", flush=True)
    print("\n| Scenario | A slot | Cold `linprog` | Ratio |\n" + "|---" * 4 + "|")
    for name in list(STUDIES)[1:]:
        slot, whole = times(name)
        missed |= slot > OF_COLD * whole
        print(f"| `{name}` | {slot:.2f} ms | {whole:.1f} ms | {slot / whole:.2f} |")
    return int(missed)


if __name__ == "__main__":
    sys.exit(weighted() if sys.argv[1:] == ["weighted"] else main())
