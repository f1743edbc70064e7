"""From a cell to its plan: check that the policy can serve the cell, plan, and build the `LivePlan`."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from pydantic import ValidationError

from slotwise_solver.bandits.bound.prices import resource_prices
from slotwise_solver.bandits.bound.relaxation import is_affordable, relax
from slotwise_solver.bandits.guard.penalties import with_effects
from slotwise_solver.bandits.policy import Policy
from slotwise_solver.core.cells.cell import Cell, template_cell
from slotwise_solver.core.cells.feasibility import check_arms, check_whole, doubts
from slotwise_solver.core.cells.learners import fitted, split_learners
from slotwise_solver.core.cells.limits import CellSize
from slotwise_solver.core.cells.reward_range import swamping
from slotwise_solver.core.cells.specs import CellSpec
from slotwise_solver.core.errors import Refusal, UnsuitablePolicy
from slotwise_solver.core.plan import Plan
from slotwise_solver.core.schema import explain
from slotwise_solver.engine.flow_policy import FlowPolicy
from slotwise_solver.engine.live_plan import LivePlan
from slotwise_solver.engine.policies import POLICIES

_MAX_WARNINGS = 20


def policy_of(spec: CellSpec) -> Policy:
    if spec.policy not in POLICIES:
        raise UnsuitablePolicy(f"policy: there is no '{spec.policy}'; use one of {', '.join(POLICIES)}")
    try:
        return POLICIES[spec.policy].model_validate(spec.options)
    except ValidationError as error:
        known = ", ".join(POLICIES[spec.policy].model_fields) or "none"
        raise Refusal(
            f"options: {explain(error.errors())} (the options of '{spec.policy}': {known})"
        ) from None


def check_cell(cell: Cell) -> None:
    """Raise a Refusal if the cell's policy cannot serve it. That may take solving its models."""
    _check_arms(cell)
    if cell.spec.template:
        _check_arms(alone := template_cell(cell.spec))
        check_whole(alone)


def check_together(cell: Cell) -> CellSize:
    """Raise a Refusal if the arms together are too much for the cell or its policy. It solves nothing."""
    size = check_whole(cell)
    if objection := policy_of(cell.spec).size_objection(cell):
        raise UnsuitablePolicy(f"policy '{cell.spec.policy}' is refused: {objection}")
    return size


def limits_size(spec: CellSpec) -> bool:
    """Whether the cell's policy has a size limit of its own, which every join must be checked against."""
    return type(policy_of(spec)).size_objection is not Policy.size_objection


def _check_arms(cell: Cell) -> None:
    check_arms(cell)
    if objection := _objection(policy_of(cell.spec), cell):
        able = [name for name, policy in POLICIES.items() if _objection(policy(), cell) is None]
        raise UnsuitablePolicy(f"policy '{cell.spec.policy}' is refused: {objection}; use {', '.join(able)}")


def _objection(policy: Policy, cell: Cell) -> str | None:
    if not isinstance(policy, FlowPolicy) and cell.flows:
        return f"arm '{cell.ids[cell.flows.is_flow.argmax()]}' is a flow"
    return policy.objection(cell) if policy.matches or len(cell.resources) == 1 else "it takes one resource"


def _never_served(cell: Cell) -> Iterator[str]:
    for place, cohort in enumerate(cell.cohorts):
        if not any(cell.allows(cohort)):
            barred = len(cohort.terms.barred) == len(cell.resources)
            cause = "every resource is barred" if barred else "it is heavier than the weight budget"
            yield f"arm '{cell.example(place)}' is never served: {cause}"


def make_plan(cell: Cell) -> Plan:
    """The policy's plan. The bound and its prices are added if it is affordable and all models are known."""
    plan = policy_of(cell.spec).plan(cell)
    warnings = [*_never_served(cell), *doubts(cell), *plan.warnings]
    guessed = any(cohort.model.guessed for cohort in cell.cohorts)
    affordable = is_affordable(cell)
    if affordable and not (guessed and cell.objective):  # slow, and meaningless for unknown models
        relaxation = relax(cell)
        warnings = relaxation.warnings + warnings
        if not guessed:
            prices = resource_prices(cell, relaxation.prices).tolist()
            weight_price = None if cell.spec.weight_budget is None else float(relaxation.prices[-1])
            by_name = dict(zip(cell.resources, prices, strict=True))
            plan = replace(plan, bound=relaxation.bound, prices=by_name, weight_price=weight_price)
        # Registration refuses such a cost within one model. It may be in another, or in an older cell.
        if plan.bound is not None and (cause := swamping(cell.payoffs.rewards, plan.bound)):
            plan, warnings = replace(plan, bound=None), [cause, *warnings]
    elif not affordable:
        warnings.insert(0, "the distinct models are too many or too large to bound, or to check guarantees")
    if (more := len(warnings) - _MAX_WARNINGS) > 0:
        warnings = [*warnings[:_MAX_WARNINGS], f"and {more:,} more"]
    return replace(with_effects(cell, plan), warnings=warnings)


def go_live(cell: Cell, plan: Plan | None) -> LivePlan:
    """Combine `plan`, made for the cell's policy, with the cell's present arms and the learned estimates."""
    own = policy_of(cell.spec)
    plan = plan or Plan(own.name)
    policy = own if plan.policy == own.name else POLICIES[plan.policy].model_validate(plan.options)
    if _needs_estimates(cell, own):
        known = {
            key: part.facts["estimate"] for key, part in plan.cohorts.items() if part.facts.get("estimate")
        }
        estimates = {
            key: {name: np.array(table, float) for name, table in e.items()} for key, e in known.items()
        }
        cell = fitted(split_learners(cell), estimates)
    return LivePlan.of(cell, plan, policy, own)


def _needs_estimates(cell: Cell, own: Policy) -> bool:
    """Whether learned estimates can change a score. If not, the cohorts need not be split or fitted."""
    return cell.learns and not own.scores_without_estimates(cell)


def carry_over(live: LivePlan, cell: Cell) -> LivePlan:
    """The same as `go_live(cell, live.plan)` after joins or leaves, but it reuses the fitted models."""
    if not _needs_estimates(cell, live.own):
        return LivePlan.of(cell, live.plan, live.policy, live.own)
    built = {cohort.key: cohort for cohort in live.cell.cohorts}
    apart = split_learners(cell)
    new = (live.plan.cohorts.get(cohort.key) for cohort in apart.cohorts if cohort.key not in built)
    if any(part and part.facts.get("estimate") for part in new):
        return go_live(cell, live.plan)
    apart = replace(apart, cohorts=[built.get(cohort.key, cohort) for cohort in apart.cohorts])
    return LivePlan.of(apart, live.plan, live.policy, live.own)
