"""Several policies on one cell, on common random numbers, with confidence intervals."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import stdtrit

from slotwise_solver.base.arrays import Floats
from slotwise_solver.base.errors import Refusal, UnsuitablePolicy
from slotwise_solver.cells.cell import Cell
from slotwise_solver.cells.limits import check_min_shares
from slotwise_solver.planning.plans import check_cell, go_live, make_plan, policy_of
from slotwise_solver.simulation.simulator import simulate

GUARDED = "+guard"
"""After a policy's name, puts the guard on top of it."""

_ARMS_IN_FLIGHT = 50_000


@dataclass(frozen=True)
class Estimate:
    """A mean over runs, and the half-width of its 95% confidence interval; None for a single run."""

    mean: float
    margin: float | None

    @classmethod
    def of(cls, samples: Floats) -> Self:
        count = len(samples)
        margin = (
            float(stdtrit(count - 1, 0.975) * samples.std(ddof=1) / np.sqrt(count)) if count > 1 else None
        )
        return cls(float(samples.mean()), margin)


@dataclass(frozen=True)
class Result:
    """One policy's figures.

    Attributes:
        reward: Per slot.
        gap: Below the bound, as a share of the bound's magnitude; None without a bound, or if that is 0.
        violation: Of the worst single arm in a run.
        worst_violation: Of the worst single arm in any run.
    """

    policy: str
    active_policy: str
    bound: float | None
    reward: Estimate
    gap: Estimate | None
    violation: Estimate
    worst_violation: float
    warnings: list[str]


def under(cell: Cell, policy: str, options: Mapping[str, Any] | None = None) -> Cell:
    """The cell under another policy, or a Refusal. Its own policy keeps its options and its guard."""
    name = policy.removesuffix(GUARDED)
    own = name == cell.spec.policy
    guard = True if name != policy else cell.spec.guard if own else None
    options = cell.spec.options if own and not options else dict(options or {})
    changed = cell.with_spec(
        cell.spec.model_copy(update={"policy": name, "guard": guard, "options": options})
    )
    for place, cohort in enumerate(cell.cohorts):
        if cohort.model.guessed and (cohort.model.unknown_rewards or cohort.model.hidden):
            cure = "give its parameters, or export the cell with --learned"
            raise Refusal(f"arm '{cell.example(place)}' has no model to simulate; {cure}")
    check_min_shares(cell.per_arm(lambda cohort: cohort.terms.min_share or 0).sum(), cell.spec)
    check_cell(changed)
    if policy_of(changed.spec).round_updates:
        raise UnsuitablePolicy(f"policy '{name}' has to be trained online, which a comparison does not do")
    return changed


def evaluate(
    cell: Cell, *, slots: int, runs: int, seed: int = 0, tick: Callable[[int], None] | None = None
) -> Result:
    """Plan as the worker would and simulate. `tick` is told of each batch of slots, counted over runs."""
    plan = go_live(cell, make_plan(cell))
    batch = 1 if plan.policy.period else max(_ARMS_IN_FLIGHT // len(cell.ids), 1)
    # The planner's own trials use the cell's seed; a policy must not be judged on the draws that picked it.
    batches = [
        simulate(plan, slots=slots, runs=min(batch, runs - start), seed=(seed, start + 1), tick=tick).means
        for start in range(0, runs, batch)
    ]
    rewards = np.concatenate([means.cell_reward for means in batches])
    violations = np.concatenate([means.violation.max(axis=1) for means in batches])
    bound = plan.plan.bound
    return Result(
        policy=cell.spec.policy + (GUARDED if cell.spec.guarded and cell.spec.policy != "auto" else ""),
        active_policy=plan.policy.name,
        bound=bound,
        reward=Estimate.of(rewards),
        gap=Estimate.of((bound - rewards) / abs(bound)) if bound else None,
        violation=Estimate.of(violations),
        worst_violation=float(violations.max()),
        warnings=plan.plan.warnings,
    )
