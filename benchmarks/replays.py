"""Both kinds of replay, from nothing known, on one scenario of each deep paper and for as long as it trains.

DeepPOW trains for 400,000 slots, once, and its last tables are then run 20 times for 10,000 slots. DIP learns
through 12,000 slots, five times. It takes about 40 minutes; arguments such as `deeppow:sampled` pick rows.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np

from slotwise_solver.base.arrays import Floats
from slotwise_solver.cells.cell import Cell
from slotwise_solver.learning.self_planning import SelfPlanningCell
from slotwise_solver.planning.plans import go_live, make_plan
from slotwise_solver.simulation.simulator import simulate
from slotwise_solver.step.plan import CohortPlan, Plan
from slotwise_solver.studies.comparison import Estimate
from slotwise_solver.studies.learning_runs import learn, with_unknown_models
from slotwise_solver.studies.scenarios import STUDIES

EPSILON, STAGES, SPANS = 0.05, (20_000, 100_000, 400_000), ((500, 1000), (1500, 2000), (9000, 12_000))


def cell_of(name: str, policy: str, seed: int = 0, **options: Any) -> Cell:
    scenario = STUDIES[name].scenario()
    return Cell.of(
        scenario.cell.model_copy(update={"policy": policy, "options": options, "seed": seed}), scenario.arms
    )


def shown(samples: Floats, digits: int) -> str:
    found = Estimate.of(samples)
    return f"{found.mean:.{digits}f} ± {found.margin:.{digits}f}"


def deeppow(replay: str) -> list[str]:
    exact = cell_of("throughput-4", "pow", mu_max=5)

    def judged(plan: Plan) -> str:
        means = simulate(go_live(exact, plan), slots=10_000, runs=20, seed=1).means
        return f"{shown(means.cell_reward, 3)} / {means.violation.max(axis=1).mean():.3f}"

    if replay == "exact":
        return ["", "", judged(make_plan(exact))]
    truth = cell_of("throughput-4", "deeppow", mu_max=5, epsilon=EPSILON, replay=replay)
    served, entries = SelfPlanningCell(with_unknown_models(truth)), []
    for stage, slots in enumerate(np.diff([0, *STAGES]).tolist()):
        learn(truth, served, slots=slots, seed=(0, stage))
        live = served.plan
        tables = (
            CohortPlan({"index": live.plan.cohorts[cohort.key].tables["index"]})
            for cohort in live.cell.cohorts
        )
        parts = dict(zip((cohort.key for cohort in exact.cohorts), tables, strict=True))
        entries.append(judged(replace(make_plan(exact), cohorts=parts)))
    return entries


def dip(replay: str) -> list[str]:
    def run(seed: int) -> Floats:
        if replay == "exact":
            exact = cell_of("age-heterogeneous-2", "partial-index", surplus=False)
            return simulate(go_live(exact, make_plan(exact)), slots=12_000, runs=1, seed=seed).rewards
        truth = cell_of("age-heterogeneous-2", "dip", seed, epsilon=EPSILON, replay=replay)
        return learn(truth, SelfPlanningCell(with_unknown_models(truth)), slots=12_000, seed=seed).rewards

    rewards = np.concatenate(list(map(run, range(5))))
    return [shown(rewards[:, start:end].mean(axis=1), 1) for start, end in SPANS]


def row(name: str) -> str:
    policy, replay = name.split(":")
    return f"| {policy}, {replay} | " + " | ".join({"deeppow": deeppow, "dip": dip}[policy](replay)) + " |"


def main(names: list[str]) -> None:
    print(f"deeppow: reward / violation after {STAGES} slots. dip: reward in slots {SPANS}.\n")
    everything = [
        f"{policy}:{replay}" for policy in ("deeppow", "dip") for replay in ("sampled", "counts", "exact")
    ]
    with ProcessPoolExecutor() as pool:
        for line in pool.map(row, names or everything):
            print(line, flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
