"""DeepPOW, DIP and DeepTOP from nothing known, against the same policies' exact forms on known models.

Each figure is the mean over the last 3,000 slots. Prints tables, draws the curves, and exits with 1
if a target is missed.
"""

import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from matplotlib.figure import Figure

from benchmarks.curves import save
from slotwise_solver.core.arrays import Floats
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.engine.learning.self_planning import SelfPlanningCell
from slotwise_solver.engine.plans import go_live, make_plan
from slotwise_solver.engine.simulation.simulator import simulate
from slotwise_solver.studies.comparison import GUARDED, Estimate
from slotwise_solver.studies.learning_runs import learn, with_unknown_models
from slotwise_solver.studies.scenarios import STUDIES

SEEDS, LAST, WINDOW = 5, 3000, 250
POW = ("pow+guard", "deeppow+guard", "pow", "deeppow")
DIP = ("partial-index", "dip", "deeptop")
CASES = {  # scale, slots, policies
    **dict.fromkeys(("throughput-4", "sensing-4", "regularity-4"), (10, 8000, POW)),
    **dict.fromkeys(("age-heterogeneous-2", "age-heterogeneous-3", "advertisements"), (1, 12_000, DIP)),
    **dict.fromkeys(("queue-heterogeneous-2", "queue-heterogeneous-3"), (1, 12_000, DIP)),
}


def measure(case: tuple[str, str, int]) -> tuple[Floats, float]:
    """Each slot's reward, and the worst violation."""
    name, policy, seed = case
    scale, slots, _ = CASES[name]
    scenario = STUDIES[name].scenario().scaled(scale)
    options = STUDIES[name].policies.get("pow", {})
    settings = {
        "policy": policy.removesuffix(GUARDED),
        "guard": GUARDED in policy,
        "seed": seed,
        "options": options,
    }
    truth = Cell.of(scenario.cell.model_copy(update=settings), scenario.arms)
    if policy.startswith(("pow", "partial")):
        run = simulate(go_live(truth, make_plan(truth)), slots=slots, runs=1, seed=seed)
    else:
        run = learn(truth, SelfPlanningCell(with_unknown_models(truth)), slots=slots, seed=seed)
    return run.rewards[0], float(run.means.violation.max())


def main() -> int:
    cases = [
        (name, policy, seed)
        for name, (*_, policies) in CASES.items()
        for policy in policies
        for seed in range(SEEDS)
    ]
    with ProcessPoolExecutor() as pool:
        results = dict(zip(cases, pool.map(measure, cases), strict=True))
    figure, missed = Figure(figsize=(12, 6), layout="constrained"), False
    for (name, (_, slots, policies)), axes in zip(CASES.items(), figure.subplots(2, 4).ravel(), strict=True):
        if name in ("throughput-4", "age-heterogeneous-2"):
            print(
                "\n| Scenario | "
                + " | ".join(f"`{p}`" for p in policies)
                + " |\n"
                + "|---" * (1 + len(policies))
                + "|"
            )
        means, cells = [], []
        for policy in policies:
            rewards = np.array([results[name, policy, seed][0] for seed in range(SEEDS)])
            found = Estimate.of(rewards[:, -LAST:].mean(axis=1))
            violation = max(results[name, policy, seed][1] for seed in range(SEEDS))
            means.append(found.mean)
            cells.append(
                f"{found.mean:.2f} ± {found.margin:.2f}" + (f" / {violation:.4f}" if policies == POW else "")
            )
            axes.plot(
                np.arange(WINDOW, slots + 1, WINDOW),
                rewards.reshape(SEEDS, -1, WINDOW).mean(axis=(0, 2)),
                label=policy,
            )
        print(f"| `{name}` | " + " | ".join(cells) + " |")
        if name.startswith("queue"):
            costs = [
                [results[name, policy, seed][0][-LAST:].mean() for seed in range(SEEDS)] for policy in DIP[:2]
            ]
            ratios = np.divide(costs[1], costs[0])
            print(f"| - over the exact cost, run by run | | {', '.join(f'{r:.2f}' for r in ratios)} | |")
            missed |= ratios.max() > 1.5
        else:
            missed |= means[1] < means[0] - 0.03 * abs(means[0])
        missed |= policies == DIP and means[1] <= means[2]
        axes.set(title=name, yscale="symlog" if name.startswith("queue") else "linear")
        axes.legend(fontsize=8)
    save(figure, "deep", "reward per slot")
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
