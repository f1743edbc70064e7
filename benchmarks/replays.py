"""Both kinds of replay, from nothing known, on one scenario of each deep paper, over five seeds.

DeepPOW trains at K=1, and after each stage its tables are run 20 times for 10,000 slots, at K=1 and at K=10.
DIP learns through 12,000 slots. Sampled replay takes some milliseconds for each slot.
"""

from argparse import ArgumentParser
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import safetensors.torch
import torch

from slotwise_solver.bandits.networks import training
from slotwise_solver.bandits.networks.sampled_replay import SampledReplay
from slotwise_solver.core.arrays import Floats
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.plan import CohortPlan
from slotwise_solver.engine.learning.self_planning import SelfPlanningCell
from slotwise_solver.engine.plans import go_live, make_plan
from slotwise_solver.engine.simulation.simulator import simulate
from slotwise_solver.studies.comparison import Estimate
from slotwise_solver.studies.learning_runs import learn, with_unknown_models
from slotwise_solver.studies.scenarios import STUDIES

SEEDS, EPSILON = range(5), 0.05
MU_MAX = {"throughput-4": 5, "sensing-4": 10, "regularity-4": 5}  # the paper's U
ROWS = [f"{policy}:{replay}" for policy in ("deeppow", "dip") for replay in ("sampled", "counts", "exact")]
SPANS = ((500, 1000), (1500, 2000), (9000, 12_000))


def cell_of(name: str, policy: str, seed: int = 0, copies: int = 1, **options: Any) -> Cell:
    scenario = STUDIES[name].scenario().scaled(copies)
    return Cell.of(
        scenario.cell.model_copy(update={"policy": policy, "options": options, "seed": seed}), scenario.arms
    )


def shown(samples: Floats) -> str:
    found = Estimate.of(samples)
    return f"{found.mean:.3f} ± {found.margin:.3f} ({samples.min():.3f} to {samples.max():.3f})"


class Learner(SelfPlanningCell):
    def critic_error(self, truth: Cell, mu_max: float) -> float:
        """The RMS error of Q(s, 1) - Q(s, 0) over all states and a grid of both prices, in reward."""
        cell, stored = self.plan.cell, safetensors.torch.load(self.knowledge.networks)
        posed = training.problems(cell, list(cell.cohorts), training.Task(mu_max, fresh={}), stored)
        own = {name.partition("/")[2]: value for name, value in stored.items()}
        networks, errors, unit = (
            training.resume(cell, list(cell.cohorts), posed, own, 0)[0],
            [],
            cell.payoffs.unit,
        )
        assert isinstance(networks, SampledReplay)
        states = posed.features[:, 1:].mT
        for price, mu in np.mgrid[0:2:5j, 0:mu_max:6j].reshape(2, -1).T.tolist():
            prices = (torch.full_like(states, value / unit) for value in (price, mu))
            q = unit * networks.q(networks.critic, states, *prices).numpy()
            errors.append(q[..., 1] - q[..., 0] - exact_advantages(truth, price, mu))
        return float(np.sqrt(np.mean(np.square(errors))))


def exact_advantages(cell: Cell, price: float, mu: float) -> Floats:
    """[cohorts, states], by value iteration."""
    found = []
    for cohort in cell.cohorts:
        tables, guarantee = cohort.model.tables(), cohort.main_guarantee
        assert guarantee
        q = paid = tables.rewards - mu * guarantee.excess(cohort.model.size).T - [[0], [price]]
        for _ in range(2000):
            q = paid + cell.spec.discount * tables.transitions @ q.max(axis=0)
        found.append(q[1] - q[0])
    return np.array(found)


def judged(scenario: str, indices: list[Floats] | None, seed: int) -> list[float]:
    """The reward for each copy and the worst arm's violation, at K=1 and K=10. None is exact POW."""
    found = []
    for copies in (1, 10):
        plan = make_plan(cell := cell_of(scenario, "pow", copies=copies, mu_max=MU_MAX[scenario]))
        if indices:
            pairs = zip(cell.cohorts, indices, strict=True)
            plan = replace(plan, cohorts={cohort.key: CohortPlan({"index": own}) for cohort, own in pairs})
        means = simulate(go_live(cell, plan), slots=10_000, runs=20, seed=100 + seed).means
        found += [means.cell_reward.mean() / copies, means.violation.max(axis=1).mean()]
    return found


def deeppow(scenario: str, replay: str, seed: int, stages: list[int]) -> list[float]:
    if replay == "exact":
        return judged(scenario, None, seed)
    truth = cell_of(scenario, "deeppow", seed, mu_max=MU_MAX[scenario], epsilon=EPSILON, replay=replay)
    served, found = Learner(with_unknown_models(truth)), []
    for stage, slots in enumerate(np.diff([0, *stages]).tolist()):
        learn(truth, served, slots=slots, seed=(seed, stage))
        live = served.plan
        found += judged(scenario, [live.plan.cohorts[c.key].tables["index"] for c in live.cell.cohorts], seed)
    return [*found, served.critic_error(truth, MU_MAX[scenario])] if replay == "sampled" else found


def dip(replay: str, seed: int) -> list[float]:
    if replay == "exact":
        exact = cell_of("age-heterogeneous-2", "partial-index", surplus=False)
        runs = simulate(go_live(exact, make_plan(exact)), slots=12_000, runs=1, seed=seed)
    else:
        truth = cell_of("age-heterogeneous-2", "dip", seed, epsilon=EPSILON, replay=replay)
        runs = learn(truth, SelfPlanningCell(with_unknown_models(truth)), slots=12_000, seed=seed)
    return [runs.rewards[0, start:end].mean() for start, end in SPANS]


def run(name: str, scenario: str, stages: list[int], seed: int) -> list[float]:
    policy, replay = name.split(":")
    return dip(replay, seed) if policy == "dip" else deeppow(scenario, replay, seed, stages)


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", default=ROWS, help=f"of {', '.join(ROWS)}; default all")
    parser.add_argument("--scenario", choices=MU_MAX, default="throughput-4", help="DeepPOW's")
    parser.add_argument("--stages", nargs="+", type=int, default=[20_000], help="the slots at which they end")
    options = parser.parse_args()
    if not set(options.rows) <= set(ROWS):
        parser.error(f"the rows are {', '.join(ROWS)}")
    stages = sorted(options.stages)
    print(f"deeppow: after {stages} slots, reward and violation at K=1 and K=10; then the critic's error.")
    print(f"dip: reward in slots {SPANS}. The seeds' range is in brackets.\n")
    with ProcessPoolExecutor() as pool:
        rows = {name: pool.map(partial(run, name, options.scenario, stages), SEEDS) for name in options.rows}
        for name, runs in rows.items():
            print(f"| {name} |", *(f"{shown(column)} |" for column in np.transpose(list(runs))), flush=True)


if __name__ == "__main__":
    main()
