"""Checks that refuse promises which plainly cannot all be kept. The bound warns of subtler conflicts."""

from collections.abc import Iterator

import numpy as np

from slotwise_solver.core.cells import link
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.cells.limits import CellSize, cell_size, check_arm_count, check_min_shares
from slotwise_solver.core.cells.reward_range import swamping
from slotwise_solver.core.cells.roster import Cohort, Roster
from slotwise_solver.core.cells.slices import parts_of_capacity
from slotwise_solver.core.cells.terms import needs
from slotwise_solver.core.cells.users import MOST_FLOWS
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
        if not cohort.model.kind.is_flow and (group := roster.spec.largest_group) > 1:
            conflict = f'its model takes one unit, and allocation "type-0" grants groups of {group}'
            raise Refusal(f"{arm}: {conflict}; make it a flow, or change the allocation")
        if roster.spec.link and cohort.model.kind.is_flow and (cause := link.objection(cohort)):
            raise Refusal(f"{arm}: in a cell with a link, {cause}")
        for name in ("user", "user_max_rate"):
            if getattr(cohort.terms, name) is not None and not cohort.model.kind.is_flow:
                raise Refusal(f"{arm}: {name}: only a flow belongs to a user; leave it out")
        for name in cohort.promised:
            if objection := PROMISES[name].objection(cohort.model):
                raise Refusal(f"{arm}: {name}: {objection}; leave it out")
        if cause := _conflict(roster, cohort):
            raise Overpromised(f"{arm}: {cause}; loosen or drop a promise")


def _conflict(roster: Roster, cohort: Cohort) -> str | None:
    needed, units = needs(roster, cohort), roster.units(cohort)
    for name, need in needed.items():
        if need > units + _ROUNDING:
            return f"{name} is more than the arm gets when it is always served at its best level"
    for cap, most in cohort.promised.items():
        for name, least in cohort.promised.items():
            if PROMISES[cap].floor or name == cap:
                continue
            alike = PROMISES[name].floor and PROMISES[name].quantity == PROMISES[cap].quantity
            if (alike and least > most) or (
                PROMISES[cap].quantity == Quantity.SHARE and needed.get(name, 0) > most * units + _ROUNDING
            ):
                return f"{name} {least:g} needs more than {cap} {most:g} allows"
    return None


def adds_up_simply(cohort: Cohort) -> bool:
    """Whether `min_share` is its only claim on capacity, so that a running sum can check a join."""
    return not cohort.model.kind.is_flow and all(
        name == "min_share" or not (PROMISES[name].floor or PROMISES[name].owes_service)
        for name in cohort.promised
    )


def check_whole(cell: Cell) -> CellSize:
    """Raise a Refusal if the arms and slices together ask for more than the cell has. Returns its size."""
    check_arm_count(len(cell.ids))
    _check_promises(cell)
    _check_users(cell)
    (size := cell_size(cell.spec, cell.cohorts)).check()
    return size


def _check_promises(cell: Cell) -> None:
    spec, terms = cell.spec, cell.terms
    check_min_shares(terms["min_share"].sum(), spec)
    if (units := terms["least_units"].sum()) > spec.total_capacity + _ROUNDING:
        raise Overpromised(
            f"the shares, rates and waits would need at least {units:.6g} of the capacity of "
            f"{spec.total_capacity}, even on the best channels; loosen them or raise the capacity"
        )
    if not (slices := spec.slices):
        return
    airtime = np.bincount(
        1 + terms["slice"], terms["least_units"] * parts_of_capacity(cell, terms), 1 + len(slices)
    )
    parts = dict(zip([None, *slices], airtime.tolist(), strict=True))
    for name, limits in slices.items():
        if limits.max_share is not None and parts[name] > limits.max_share + _ROUNDING:
            raise Overpromised(
                f"slices: the promises of the arms in '{name}' would need at least {parts[name]:.6g} of the "
                f"capacity, over its max_share of {limits.max_share:g}; loosen them or raise that"
            )
        parts[name] = max(parts[name], limits.floor or 0.0)
    if (total := sum(parts.values())) > 1 + _ROUNDING:
        raise Overpromised(
            f"slices: their minimum shares and the arms' promises would need at least {total:.6g} of the "
            "capacity; lower them to 1 in all"
        )


def _check_users(cell: Cell) -> None:
    if (counts := np.bincount(cell.terms["user"], minlength=1)).max() > MOST_FLOWS:
        name = cell.cohorts[cell.cohort_of[counts.argmax()]].terms.user
        raise LimitExceeded(f"user: '{name}' would have {counts.max():,} flows, and a user has {MOST_FLOWS}")
    grants, most = cell.terms["least_grants"], cell.spec.max_grants
    if not most or grants.sum() <= most:
        return
    if (total := cell.users.combined(grants, np.maximum)[counts.nonzero()].sum()) > most + _ROUNDING:
        raise Overpromised(
            f"max_grants: the shares, rates and waits would need at least {total:.6g} grants a slot, and the "
            f"cell has {most}; loosen them or raise that"
        )


def doubts(cell: Cell) -> Iterator[str]:
    """Warnings about a flow's `penalty_budget`, and about deadlines that need more than `max_grants`."""
    for place, cohort in enumerate(cell.cohorts):
        if cohort.model.kind.is_flow and cohort.penalised:
            yield (
                f"arm '{cell.example(place)}' is a flow, so its penalty_budget is recorded and not kept: a "
                "penalty is by the slot, and a flow takes many units of one; use max_share or max_rate"
            )
            break
    if not (most := cell.spec.max_grants):
        return
    users, slot_ms = cell.users, cell.slot_ms
    periods = cell.per_arm(lambda c: getattr(getattr(c.model.kind, "traffic", None), "every_ms", 0))
    grants = np.nan_to_num(slot_ms / np.maximum(cell.terms["deadline_ms"] + slot_ms, periods))
    if (total := users.combined(grants, np.maximum)[np.unique(users.first)].sum()) > most:
        yield (
            f"the deadlines need {total:.3g} grants a slot if all their flows send, and max_grants is "
            f"{most}; those that do not fit will be suspended"
        )
