"""`auto` with nothing known but the number of states and the groups. Prints a table and draws the curves.

Exits with 1 if from slot 2,000 on it is over 3% from the bound, or an arm's violation is over 0.005.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np
from matplotlib.figure import Figure

from benchmarks.curves import save
from slotwise_solver.bandits.bound.relaxation import relax
from slotwise_solver.core.arrays import Floats
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.engine.learning.self_planning import SelfPlanningCell
from slotwise_solver.studies.comparison import Estimate
from slotwise_solver.studies.learning_runs import learn, with_unknown_models
from slotwise_solver.studies.scenarios import STUDIES, guarantees

SLOTS, FROM, SEEDS, WINDOW = 6000, 2000, 5, 200
SCALES = dict.fromkeys(guarantees.STUDIES, 10) | dict.fromkeys(
    ("age-heterogeneous-2", "age-heterogeneous-3", "advertisements"), 1
)


def measure(case: tuple[str, int]) -> tuple[Floats, float]:
    """Each slot's gap to the bound, and the worst violation."""
    name, seed = case
    scenario = STUDIES[name].scenario().scaled(SCALES[name])
    truth = Cell.of(scenario.cell.model_copy(update={"seed": seed}), scenario.arms)
    run, bound = (
        learn(truth, SelfPlanningCell(with_unknown_models(truth)), slots=SLOTS, seed=seed),
        relax(truth).bound,
    )
    assert bound
    return (bound - run.rewards[0]) / abs(bound), float(run.means.violation.max())


def main() -> int:
    cases, missed = list(product(SCALES, range(SEEDS))), False
    with ProcessPoolExecutor() as pool:
        results = dict(zip(cases, pool.map(measure, cases), strict=True))
    figure = Figure(figsize=(10, 6.5), layout="constrained")
    print(
        "| Scenario | Gap, slots 2,000 to 3,000 | Slots 2,000 to 6,000 | Worst violation |\n|---|---|---|---|"
    )
    for name, axes in zip(SCALES, figure.subplots(3, 3, sharex=True, sharey=True).ravel(), strict=True):
        gaps = np.array([results[name, seed][0] for seed in range(SEEDS)])
        violation = max(results[name, seed][1] for seed in range(SEEDS))
        spans = [Estimate.of(gaps[:, FROM:end].mean(axis=1)) for end in (FROM + 1000, SLOTS)]
        missed |= max(span.mean for span in spans) > 0.03 or violation > 0.005
        print(
            f"| `{name}` | "
            + " | ".join(f"{s.mean:.1%} ± {s.margin:.1%}" for s in spans)
            + f" | {violation:.4f} |"
        )
        curves, slots = (
            100 * gaps.reshape(SEEDS, -1, WINDOW).mean(axis=2),
            np.arange(WINDOW, SLOTS + 1, WINDOW),
        )
        axes.plot(slots, curves.mean(axis=0))
        axes.fill_between(slots, curves.min(axis=0), curves.max(axis=0), alpha=0.25)
        axes.axhline(3, color="black", linestyle="--", linewidth=1)
        axes.set(title=name, ylim=(-3, 20))
    save(figure, "learning", "gap to the bound, %")
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
