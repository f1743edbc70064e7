"""Several policies on one cell, on common random numbers, with confidence intervals."""

import json
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import accumulate
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from slotwise_solver.core.arrays import Floats
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.cells.feasibility import check_whole
from slotwise_solver.core.cells.objective import utility
from slotwise_solver.core.cells.promised import Promised
from slotwise_solver.core.cells.specs import Link
from slotwise_solver.core.errors import Refusal
from slotwise_solver.core.schema import quote
from slotwise_solver.engine.learning.self_planning import SelfPlanningCell
from slotwise_solver.engine.means import Means
from slotwise_solver.engine.plans import check_cell, go_live, make_plan, policy_of
from slotwise_solver.engine.simulation.simulator import simulate
from slotwise_solver.studies.learning_runs import as_registered, learn, with_unknown_models

GUARDED = "+guard"
"""This suffix to a policy's name adds the guard, which enforces the promises on top of its scores."""

BLIND = "+blind"
"""This suffix hides the cell's `link` from the policy, which then takes stale reports as current."""

_ARMS_IN_FLIGHT = 50_000  # runs x arms that are simulated at once
_STRETCHES = 100  # points on a result's curve


@dataclass(frozen=True)
class Estimate:
    """A mean over runs, and the half-width of its 95% confidence interval; None for a single run."""

    mean: float
    margin: float | None

    @classmethod
    def of(cls, samples: Floats) -> Self:
        count = len(samples)
        margin = stdtrit(count - 1, 0.975) * samples.std(ddof=1) / np.sqrt(count) if count > 1 else None
        return cls(float(samples.mean()), None if margin is None else float(margin))

    @classmethod
    def if_finite(cls, samples: Floats) -> Self | None:
        return cls.of(samples) if np.isfinite(samples).all() else None


@dataclass(frozen=True)
class Result:
    """One policy's figures. Each `Estimate` is over the runs.

    Attributes:
        reward: The cell's mean reward per slot.
        objective: The reward, or the utility under fairness or priorities; None if that is infinite.
        gap: The objective's shortfall from the bound, as a fraction; None without a bound.
        sum_of_logs: The sum of log(mean rate) over the arms with a rate; None without any, or if one is 0.
        longest_wait: The longest wait of any arm in a run, in slots.
        in_time: The fraction of bytes that met their deadline, for the worst flow in a run.
        violation: The largest shortfall from a promise, of any single arm in a run.
        violations: The same for each kind of promise.
        worst_violation: The largest `violation` in any run.
        curve: For each of up to 100 stretches of slots, its last slot and its mean reward per slot.
    """

    policy: str
    active_policy: str
    bound: float | None
    reward: Estimate
    gap: Estimate | None
    violation: Estimate
    worst_violation: float
    warnings: list[str]
    objective: Estimate | None
    sum_of_logs: Estimate | None
    longest_wait: Estimate
    violations: dict[str, Estimate]
    in_time: Estimate | None
    curve: list[tuple[int, float]]


def parse_policy(text: str) -> tuple[str, bool, dict[str, Any]]:
    """The name, whether it is guarded, and the options in NAME[+guard][:OPTION=VALUE,...]."""
    name, _, listed = text.replace(GUARDED, "").partition(":")
    options = {}
    for pair in filter(None, listed.split(",")):
        option, _, value = map(str.strip, pair.partition("="))
        if not value:
            raise Refusal(f"policy: {quote(pair)} has no value; write NAME:OPTION=VALUE")
        try:
            options[option] = json.loads(value)
        except ValueError:
            options[option] = float(value) if re.fullmatch(r"\.\d+", value) else value
    return name, GUARDED in text, options


def under(cell: Cell, policy: str, options: Mapping[str, Any] | None = None) -> Cell:
    """The cell under another policy, or a Refusal. If that is its own, its options and guard stay."""
    name, guarded, given = parse_policy(policy.replace(BLIND, ""))
    own = name == cell.spec.policy
    guard = True if guarded else cell.spec.guard if own else None
    options = cell.spec.options if own and not options else dict(options or {})
    settings = {"policy": name, "guard": guard, "options": options | given}
    settings |= {"link": None} if BLIND in policy else {}
    changed = cell.with_spec(cell.spec.model_copy(update=settings))
    for place, cohort in enumerate(cell.cohorts):
        if cohort.model.guessed and (cohort.model.unknown_rewards or cohort.model.hidden):
            cure = "give its parameters, or export the cell with --learned"
            raise Refusal(f"arm '{cell.example(place)}' has no model to simulate; {cure}")
    check_cell(changed)
    check_whole(changed)
    return changed


def as_learner(cell: Cell) -> Cell:
    """The cell with its models left to be learned, or a Refusal if its policy cannot serve such arms."""
    check_cell(learner := with_unknown_models(cell, as_registered))
    return learner


def _curve(rewards: Floats) -> list[tuple[int, float]]:
    stretches = np.array_split(rewards, min(len(rewards), _STRETCHES))
    return list(zip(accumulate(map(len, stretches)), (float(each.mean()) for each in stretches), strict=True))


def evaluate(
    cell: Cell,
    *,
    slots: int,
    runs: int,
    seed: int = 0,
    learner: Cell | None = None,
    link: Link | None = None,
    tick: Callable[[int], None] | None = None,
) -> Result:
    """Plan as the worker would, and simulate.

    Args:
        learner: The cell as the policy knows it, if it has to learn the models during each run. A deep policy
            trains during each run even without one.
        link: The true link, if the cell's settings leave it out.
        tick: Called with the number of slots just simulated, summed over the runs, to show progress.
    """
    # The planner's own trials use the cell's seed; a policy must not be judged on the draws that picked it.
    if learner or policy_of(cell.spec).round_updates:
        bare = cell.spec.model_copy(update={"policy": "myopic", "options": {}})
        plan, simulated, known = make_plan(cell.with_spec(bare)), [], learner or cell
        for run in range(runs):
            spec = known.spec.model_copy(update={"seed": (known.spec.seed + run) % 2**63})
            served = SelfPlanningCell(known.with_spec(spec))
            simulated.append(learn(cell, served, slots=slots, seed=(seed, run + 1), link=link, tick=tick))
        active = served.deciding.policy.name
    else:
        live = go_live(cell, plan := make_plan(cell))
        active = live.policy.name
        batch = 1 if live.policy.period else max(_ARMS_IN_FLIGHT // len(cell.ids), 1)
        simulated = [
            simulate(
                live, slots=slots, runs=min(batch, runs - start), seed=(seed, start + 1), link=link, tick=tick
            )
            for start in range(0, runs, batch)
        ]

    def by_run(figure: Callable[[Means], NDArray[Any]]) -> Floats:
        return np.concatenate([figure(each.means) for each in simulated])

    def worst_by_run(promised: Promised) -> Floats:
        name = promised.promise.name
        return by_run(lambda means: promised.violations(means.shortfalls[name]).max(axis=1))

    rewards, values = by_run(lambda means: means.cell_reward), by_run(lambda means: means.objective)
    violations = by_run(lambda means: means.violation).max(axis=1)
    rated = cell.terms["has_rate"]
    logs = utility(by_run(lambda means: means.rate[:, rated]), 1.0).sum(axis=1)
    in_time = np.fmin.reduce(np.concatenate([each.in_time for each in simulated]), axis=1)
    by_promise = {promised.promise.name: worst_by_run(promised) for promised in cell.promises}
    if slices := cell.slices:
        shares = by_run(lambda means: means.slice_shares)
        by_promise["slices"] = np.fmax(np.fmax(slices.least - shares, shares - slices.most), 0.0).max(axis=1)
    gaps, bound = None, plan.bound
    if bound:
        gaps = cell.objective.gap(values, bound) if cell.objective else (bound - rewards) / abs(bound)
    return Result(
        policy=cell.spec.policy
        + GUARDED * (cell.spec.guarded and not cell.spec.guarded_by_default)
        + BLIND * bool(link and not cell.spec.link),
        active_policy=active,
        bound=bound,
        reward=Estimate.of(rewards),
        gap=None if gaps is None else Estimate.if_finite(gaps),
        violation=Estimate.of(violations),
        worst_violation=float(violations.max()),
        warnings=plan.warnings,
        objective=Estimate.if_finite(values),
        sum_of_logs=Estimate.if_finite(logs) if rated.any() else None,
        longest_wait=Estimate.of(by_run(lambda means: means.longest_wait).max(axis=1)),
        violations={name: Estimate.of(worst) for name, worst in by_promise.items()},
        curve=_curve(np.mean([row for each in simulated for row in each.rewards], axis=0)),
        in_time=Estimate.if_finite(in_time),
    )
