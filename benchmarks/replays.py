"""The deep policies on minibatches of logged transitions, from nothing known, beside their exact forms.

DeepPOW and DeepTOP train at K=10, as in Zamir and Hou 2026. Their last tables are then run 20 times for 5,000
slots, DeepTOP's also behind FaWT's rule. DIP is measured over the last 1,000 slots of its learning.
`--replay printed` has the papers' own gradients. Exits with 1 if DeepPOW is over 3% short of exact POW.
"""

import sys
from argparse import ArgumentParser
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from slotwise_solver.core.arrays import Floats
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.plan import CohortPlan
from slotwise_solver.engine.learning.self_planning import SelfPlanningCell
from slotwise_solver.engine.plans import go_live, make_plan
from slotwise_solver.engine.simulation.simulator import simulate
from slotwise_solver.studies.comparison import Estimate
from slotwise_solver.studies.learning_runs import learn, with_unknown_models
from slotwise_solver.studies.scenarios import STUDIES, guarantees, resources

EPSILON, COPIES, LAST, SHORT = 0.05, 10, 1000, 0.03


def cell_of(name: str, policy: str, seed: int = 0, copies: int = 1, **options: Any) -> Cell:
    scenario = STUDIES[name].scenario().scaled(copies)
    settings = {"policy": policy, "options": options, "seed": seed}
    return Cell.of(scenario.cell.model_copy(update=settings), scenario.arms)


def judged(name: str, policy: str, indices: list[Floats] | None = None) -> list[float]:
    """The reward for each copy, and the worst arm's violation, with these indices or else the exact ones."""
    cell = cell_of(name, policy, copies=COPIES, **STUDIES[name].policies[policy])
    plan = make_plan(cell)
    if indices:
        pairs = zip(plan.cohorts.items(), indices, strict=True)
        plan = replace(plan, cohorts={key: CohortPlan(p.tables | {"index": own}) for (key, p), own in pairs})
    means = simulate(go_live(cell, plan), slots=5000, runs=20, seed=100).means
    return [means.cell_reward.mean() / COPIES, means.violation.max(axis=1).mean()]


def trained(name: str, policy: str, replay: str, slots: int, seed: int) -> dict[str, list[float]]:
    options = {"epsilon": EPSILON, "replay": replay}
    if policy == "dip":
        truth = cell_of(name, policy, seed, 1, **options)
        runs = learn(truth, SelfPlanningCell(with_unknown_models(truth)), slots=slots, seed=seed)
        exact = cell_of(name, "partial-index", surplus=replay != "printed")
        known = simulate(go_live(exact, make_plan(exact)), slots=slots, runs=1, seed=seed)
        return {"DIP": [runs.rewards[0, -LAST:].mean()], "Exact": [known.rewards[0, -LAST:].mean()]}
    options |= STUDIES[name].policies["pow"] if policy == "deeppow" else {}
    truth = cell_of(name, policy, seed, COPIES, **options)
    learn(truth, served := SelfPlanningCell(with_unknown_models(truth)), slots=slots, seed=seed)
    live = served.plan
    indices = [live.plan.cohorts[cohort.key].tables["index"] for cohort in live.cell.cohorts]
    if policy == "deeppow":
        return {"DeepPOW": judged(name, "whittle", indices)}
    return {"DeepTOP": judged(name, "whittle", indices), "DeepTOP+FaWT": judged(name, "fawt", indices)}


def shown(samples: Floats) -> str:
    found = Estimate.of(samples)
    return f"{found.mean:.3f}" + ("" if found.margin is None else f" ± {found.margin:.3f}")


def main() -> int:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument(
        "policies", nargs="*", default=["deeppow", "deeptop", "dip"], help="default: all three"
    )
    parser.add_argument(
        "--scenarios", nargs="+", choices=STUDIES, help="default: those of the policy's paper"
    )
    parser.add_argument("--replay", choices=["sampled", "printed", "counts"], default="sampled")
    parser.add_argument("--slots", type=int, default=3000)
    parser.add_argument("--seeds", type=int, default=8)
    parser.add_argument("--processes", type=int, help="default: one for each core")
    options, missed = parser.parse_args(), False
    print(
        "| Scenario | Policy | Reward | Violation | Short of POW: mean, worst seed |\n|---|---|---|---|---|"
    )
    with ProcessPoolExecutor(options.processes) as pool:
        for policy in options.policies:
            for name in options.scenarios or (resources if policy == "dip" else guarantees).STUDIES:
                work = partial(trained, name, policy, options.replay, options.slots)
                runs = list(pool.map(work, range(options.seeds)))
                rows = {label: np.array([run[label] for run in runs]) for label in runs[0]}
                last = ""
                if policy == "deeppow":
                    rows["Exact POW"] = exact = np.array([judged(name, "pow")])
                    short = (exact[0, 0] - rows["DeepPOW"][:, 0]) / abs(exact[0, 0])
                    last, missed = f"{short.mean():.1%}, {short.max():.1%}", missed or short.mean() > SHORT
                for label, row in rows.items():
                    figures = " | ".join([*map(shown, row.T), ""][:2])
                    print(f"| `{name}` | {label} | {figures} | {last * (label == 'DeepPOW')} |", flush=True)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
