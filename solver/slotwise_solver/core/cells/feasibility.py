"""Checks that refuse promises which plainly cannot all be kept. The bound warns of subtler conflicts."""

from collections.abc import Iterator

import numpy as np

from slotwise_solver.core.cells import link
from slotwise_solver.core.cells.flows import deadline_of
from slotwise_solver.core.cells.limits import CellSize, cell_size, check_arm_count, check_min_shares
from slotwise_solver.core.cells.reward_range import swamping
from slotwise_solver.core.cells.roster import Cohort, Roster
from slotwise_solver.core.cells.slices import part_of_capacity
from slotwise_solver.core.cells.users import MOST_FLOWS, Users
from slotwise_solver.core.errors import InvalidModel, LimitExceeded, Overpromised, Refusal
from slotwise_solver.core.promises import PROMISES
from slotwise_solver.core.promises.promise import Quantity

_ROUNDING = 1e-6


def check_arms(roster: Roster) -> None:
    """Raise a Refusal if an arm's terms are invalid or impossible, whichever other arms the cell has."""
    for place, cohort in enumerate(roster.cohorts):
        arm, slices = f"arm '{roster.example(place)}'", list(roster.spec.slices or ())
        if cause := swamping(cohort.model.rewards):
            raise InvalidModel(f"{arm}: model: {cause}")
        if unknown := set(cohort.terms.barred) - set(roster.resources):
            raise Refusal(
                f"{arm}: barred: there is no '{min(unknown)}'; the resources are {list(roster.resources)}"
            )
        if cohort.terms.slice not in (None, *slices):
            raise Refusal(f"{arm}: slice: there is no '{cohort.terms.slice}'; the cell's slices are {slices}")
        if cohort.model.kind.is_flow and roster.spec.weight_budget is not None:
            raise Refusal(f"{arm}: a flow cannot be in a cell with a weight_budget; give the cell a capacity")
        if cohort.model.kind.is_flow and roster.spec.fill:
            raise Refusal(f"{arm}: a flow gets no more than its backlog needs, so its cell cannot have fill")
        if roster.spec.link and cohort.model.kind.is_flow and (cause := link.objection(cohort)):
            raise Refusal(f"{arm}: in a cell with a link, {cause}")
        for name in ("user", "user_max_rate"):
            if getattr(cohort.terms, name) is not None and not cohort.model.kind.is_flow:
                raise Refusal(f"{arm}: {name}: only a flow belongs to a user; leave it out")
        for name in cohort.promised:
            if objection := PROMISES[name].objection(cohort.model):
                raise Refusal(f"{arm}: {name}: {objection}; leave it out")
        if conflict := _conflict(roster, cohort):
            raise Overpromised(f"{arm}: {conflict}; loosen or drop a promise")


def _conflict(roster: Roster, cohort: Cohort) -> str | None:
    needs, units = _needs(roster, cohort), roster.units(cohort)
    for name, need in needs.items():
        if need > units + _ROUNDING:
            return f"{name} is more than the arm gets when it is always served at its best level"
    for cap, most in cohort.promised.items():
        for name, least in cohort.promised.items():
            if PROMISES[cap].floor or name == cap:
                continue
            alike = PROMISES[name].floor and PROMISES[name].quantity == PROMISES[cap].quantity
            if (alike and least > most) or (
                PROMISES[cap].quantity == Quantity.SHARE and needs.get(name, 0) > most * units + _ROUNDING
            ):
                return f"{name} {least:g} needs more than {cap} {most:g} allows"
    return None


def _needs(roster: Roster, cohort: Cohort) -> dict[str, float]:
    """The fewest units per slot that each promise needs on average, even on the arm's best channel."""
    needs = {}
    for name, value in cohort.promised.items():
        promise = PROMISES[name]
        if promise.quantity == Quantity.WAIT:
            needs[name] = 1 / (value + 1)
        elif promise.owes_service:
            needs[name] = value * roster.units(cohort)
        elif promise.floor and cohort.model.kind.has_rate and value > 0:
            needs[name] = value / best if (best := float(roster.rewards(cohort).max())) > 0 else np.inf
    return needs


def adds_up_simply(cohort: Cohort) -> bool:
    """Whether `min_share` is its only claim on capacity, so that a running sum can check a join."""
    return not cohort.model.kind.is_flow and all(
        name == "min_share" or not (PROMISES[name].floor or PROMISES[name].owes_service)
        for name in cohort.promised
    )


def check_whole(roster: Roster) -> CellSize:
    """Raise a Refusal if the arms and slices together ask for more than the cell has. Returns its size."""
    check_arm_count(len(roster.ids))
    _check_promises(roster)
    _check_users(roster)
    (size := cell_size(roster.spec, roster.cohorts)).check()
    return size


def _check_promises(roster: Roster) -> None:
    spec, slices = roster.spec, roster.spec.slices or {}
    check_min_shares(float(roster.counts @ [c.promised.get("min_share", 0.0) for c in roster.cohorts]), spec)
    needs = roster.counts * [max(_needs(roster, cohort).values(), default=0.0) for cohort in roster.cohorts]
    if needs.sum() > spec.total_capacity + _ROUNDING:
        raise Overpromised(
            f"the shares, rates and waits would need at least {needs.sum():.6g} of the capacity of "
            f"{spec.total_capacity}, even on the best channels; loosen them or raise the capacity"
        )
    parts: dict[str | None, float] = dict.fromkeys([None, *slices], 0.0)
    for cohort, need in zip(roster.cohorts, needs.tolist(), strict=True):
        parts[cohort.terms.slice] += need * part_of_capacity(roster, cohort)
    for name, limits in slices.items():
        if limits.max_share is not None and parts[name] > limits.max_share + _ROUNDING:
            raise Overpromised(
                f"slices: the promises of the arms in '{name}' would need at least {parts[name]:.6g} of the "
                f"capacity, over its max_share of {limits.max_share:g}; loosen them or raise that"
            )
        parts[name] = max(parts[name], limits.floor or 0.0)
    if slices and (total := sum(parts.values())) > 1 + _ROUNDING:
        raise Overpromised(
            f"slices: their minimum shares and the arms' promises would need at least {total:.6g} of the "
            "capacity; lower them to 1 in all"
        )


def _check_users(roster: Roster) -> None:
    if not (roster.spec.max_grants or any(cohort.terms.user for cohort in roster.cohorts)):
        return
    users = Users.of(roster)
    if (counts := np.bincount(users.first, minlength=1)).max() > MOST_FLOWS:
        name = roster.cohorts[roster.cohort_of[counts.argmax()]].terms.user
        raise LimitExceeded(f"user: '{name}' would have {counts.max():,} flows, and a user has {MOST_FLOWS}")

    def grants(cohort: Cohort) -> float:
        needs, units = _needs(roster, cohort).items(), roster.units(cohort)
        return max(
            (n if PROMISES[name].quantity == Quantity.WAIT else n / units for name, n in needs), default=0
        )

    total = users.combined(roster.per_arm(grants), np.maximum)[counts.nonzero()].sum()
    if total > (roster.spec.max_grants or np.inf) + _ROUNDING:
        raise Overpromised(
            f"max_grants: the shares, rates and waits would need at least {total:.6g} grants a slot, and the "
            f"cell has {roster.spec.max_grants}; loosen them or raise that"
        )


def doubts(roster: Roster) -> Iterator[str]:
    """Warnings about a flow's `penalty_budget`, and about deadlines that need more than `max_grants`."""
    for place, cohort in enumerate(roster.cohorts):
        if cohort.model.kind.is_flow and cohort.penalised:
            yield (
                f"arm '{roster.example(place)}' is a flow, so its penalty_budget is recorded and not kept: a "
                "penalty is by the slot, and a flow takes many units of one; use max_share or max_rate"
            )
            break
    if not (most := roster.spec.max_grants):
        return
    users, slot_ms = Users.of(roster), roster.slot_ms
    periods = roster.per_arm(lambda c: getattr(getattr(c.model.kind, "traffic", None), "every_ms", 0))
    grants = np.nan_to_num(slot_ms / np.maximum(roster.per_arm(deadline_of) + slot_ms, periods))
    if (total := users.combined(grants, np.maximum)[np.unique(users.first)].sum()) > most:
        yield (
            f"the deadlines need {total:.3g} grants a slot if all their flows send, and max_grants is "
            f"{most}; those that do not fit will be suspended"
        )
