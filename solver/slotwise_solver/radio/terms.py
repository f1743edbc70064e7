"""A cell's settings and its arms' terms, in the records of the flow rule."""

from typing import Any, NamedTuple

import numpy as np

from slotwise_solver.core.arrays import Bools, Floats, Ints
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.cells.slices import parts_of_capacity
from slotwise_solver.core.cells.terms import ArmTerms
from slotwise_solver.core.jit import kernel, leaf
from slotwise_solver.core.records import Rows
from slotwise_solver.radio.records import CellTerms, SliceTerms, Terms


class RuleTerms(NamedTuple):
    """What the rule knows of a cell for as long as a plan lasts."""

    cell: Rows[CellTerms]  # [1]
    arms: Rows[Terms]  # [N]
    slices: Rows[SliceTerms]  # [K + 1]


def rule_terms(cell: Cell, fair: bool, deadlines: bool) -> RuleTerms | None:
    """None if the cell does not need the rule. One without flows needs it only to admit a `min_rate`.

    Args:
        fair: Whether the fair metric weighs the flows.
        deadlines: Whether the policy leaves the deadlines to the rule.
    """
    spec, arms = cell.spec, cell.terms
    if not (cell.flows or (spec.guarded and (arms["min_reward"] * arms["has_rate"]).any())):
        return None
    units, grants, tick_s = max(cell.most_units, 1), spec.max_grants or np.inf, 1 / cell.second
    settings = CellTerms.one(
        slot_ms=cell.slot_ms,
        tick_s=tick_s,
        clock_second_s=tick_s * 1000 / cell.slot_ms,
        window_s=1.0,
        fair=fair,
        units=units,
        max_grants=grants,
    )
    terms = RuleTerms(settings, Terms.zeros(len(arms)), _slice_terms(cell))
    access = cell.access.allowed, cell.access.capacities, parts_of_capacity(cell, arms)
    _fill(*terms, arms, *access, spec.guarded, deadlines)
    return terms


def _slice_terms(cell: Cell) -> Rows[SliceTerms]:
    """A dedicated share holds without the guard too."""
    guarded = cell.spec.guarded
    limits = [
        (
            (s.floor or 0.0) * guarded,
            np.inf if s.max_share is None or not guarded else s.max_share,
            s.dedicated_share or 0.0,
        )
        for s in (cell.spec.slices or {}).values()
    ]
    slices: Any = np.array([*limits, (0.0, np.inf, 0.0)], SliceTerms.dtype)
    return slices  # type: ignore[no-any-return]


@kernel
def _fill(
    settings: Rows[CellTerms],
    terms: Rows[Terms],
    slices: Rows[SliceTerms],
    arms: Rows[ArmTerms],
    allowed: Bools,
    capacities: Ints,
    airtimes: Floats,
    guarded: bool,
    deadlines: bool,
) -> None:
    """Without the guard no arm has a floor or a cap. Admission knows only rewards that are bit rates."""
    cell, numbers = settings[0], np.empty(12)
    cell.centred = True
    for n in range(len(arms)):
        own, arm, limits, units = terms[n], arms[n], slices[arms[n].slice], 0
        own.is_flow, own.worst_unit, own.user = arm.is_flow, arm.worst_unit, arm.user
        own.slice = arm.slice if limits.floor or limits.cap < np.inf or limits.dedicated else -1
        own.priority, own.user_priority, own.user_part = arm.priority, arm.user_priority, arm.user_part
        own.deadline = arm.deadline_ms / cell.slot_ms if deadlines and arm.deadline_ms > 0 else 0.0
        own.min_rate = arm.min_reward * (guarded and arm.has_rate)
        own.min_share = arm.min_share * (guarded and arm.is_flow)
        own.max_rate = arm.max_reward if guarded and arm.is_flow else np.inf
        own.max_share = arm.max_share if guarded and arm.is_flow else np.inf
        own.user_max_rate = np.inf if arm.min_reward else arm.user_max_rate
        own.cap_of_user = arm.user_max_rate if arm.user == n else np.inf
        for h in range(len(capacities)):
            units += capacities[h] * allowed[n, h]
        own.unit_airtime, own.reach = airtimes[n], airtimes[n] * min(arm.units, units)
        own.reserved = airtimes[n] * guarded * max(arm.min_share * (not arm.is_flow), 1 / (arm.max_wait + 1))
        own.digest = _digest(own, limits, arm.alpha, numbers)

        cell.promises |= own.min_rate > 0 or own.min_share > 0 or own.deadline > 0
        cell.centred &= arm.alpha == arms[0].alpha > 0
        if arm.is_flow:
            cell.window_s, cell.alpha = arm.window * cell.tick_s, arm.alpha


@leaf
def _digest(own: Terms, limits: SliceTerms, alpha: float, numbers: Floats) -> int:
    """A positive number of 31 bits, which differs if any term does that decides the arm's fair part."""
    numbers[0], numbers[1], numbers[2], numbers[3] = own.priority, own.user_part, own.deadline, own.min_rate
    numbers[4], numbers[5], numbers[6], numbers[7] = (
        own.min_share,
        own.max_rate,
        own.max_share,
        own.user_max_rate,
    )
    numbers[8], numbers[9], numbers[10], numbers[11] = limits.floor, limits.cap, limits.dedicated, alpha
    digest = np.uint64(0)
    for bits in numbers.view(np.uint64):
        digest = (digest ^ digest >> np.uint64(29) ^ bits) * np.uint64(0x9E3779B97F4A7C15)
    return int(np.int64(digest >> np.uint64(34)) + 1)
