"""A cell's settings and its arms' terms, in the records of the flow rule."""

from typing import Any, NamedTuple

import numpy as np

from slotwise_solver.core.arrays import Floats, Ints
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.cells.flows import deadline_of
from slotwise_solver.core.cells.slices import part_of_capacity
from slotwise_solver.core.promises.promise import Quantity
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
    if not (cell.flows or _min_rates(cell).any()):
        return None
    slices = _slice_terms(cell)
    terms = _terms(cell, slices, deadlines)
    flow = next((cohort for cohort in cell.cohorts if cohort.model.kind.is_flow), None)
    settings = CellTerms.of(
        slot_ms=cell.slot_ms,
        tick_s=1 / cell.second,
        window_s=cell.window(flow) / cell.second if flow else 1.0,
        alpha=cell.fairness(flow) if flow else 0.0,
        fair=fair,
        centred=bool(cell.objective and cell.objective.common_alpha),
        promises=any(terms[name].any() for name in ("min_rate", "min_share", "deadline")),
        units=max(cell.most_units, 1),
        max_grants=cell.spec.max_grants or np.inf,
    )
    return RuleTerms(settings, terms, slices)


def _promised(cell: Cell, quantity: Quantity, floor: bool) -> Floats:
    """[N]: the strictest floor or cap on the quantity. Without the guard, no arm has any."""
    none = np.full(len(cell.ids), 0.0 if floor else np.inf)
    made = [p.values for p in cell.promises if (p.promise.quantity, p.promise.floor) == (quantity, floor)]
    strictest: Floats = (np.fmax if floor else np.fmin).reduce([none, *made * cell.spec.guarded])
    return strictest


def _min_rates(cell: Cell) -> Floats:
    """[N]: the floors on rewards that are bit rates. Admission can say nothing of any other reward."""
    return np.where(cell.states.terms["has_rate"], _promised(cell, Quantity.REWARD, floor=True).clip(0), 0.0)


def _slice_terms(cell: Cell) -> Rows[SliceTerms]:
    """A dedicated share holds without the guard too."""
    slices, guarded = list((cell.spec.slices or {}).values()), cell.spec.guarded
    return SliceTerms.of(
        floor=[(limits.floor or 0.0) * guarded for limits in slices] + [0.0],
        cap=[np.inf if s.max_share is None or not guarded else s.max_share for s in slices] + [np.inf],
        dedicated=[limits.dedicated_share or 0.0 for limits in slices] + [0.0],
    )


def _terms(cell: Cell, slices: Rows[SliceTerms], deadlines: bool) -> Rows[Terms]:
    users, is_flow = cell.users.terms, cell.states.terms["is_flow"]
    limited = (slices["floor"] > 0) | (slices["cap"] < np.inf) | (slices["dedicated"] > 0)
    member = cell.slices.members["slice"] if cell.slices else np.full(len(cell.ids), -1)
    unit_airtime = cell.per_arm(lambda cohort: part_of_capacity(cell, cohort))
    shares, waits = _promised(cell, Quantity.SHARE, floor=True), _promised(cell, Quantity.WAIT, floor=False)
    most_units = np.minimum(cell.per_arm(cell.units), cell.access.allowed @ cell.access.capacities)
    terms = Terms.of(
        is_flow=is_flow,
        worst_unit=cell.flows.terms["worst_unit"] if cell.flows else False,
        user=users["first"],
        slice=np.where(limited[member], member, -1),
        priority=users["priority"],
        user_priority=users["user_priority"],
        user_part=users["priority"] / cell.users.combined(users["priority"]),
        deadline=np.nan_to_num(cell.per_arm(deadline_of)) / cell.slot_ms * deadlines,
        min_rate=_min_rates(cell),
        min_share=shares * is_flow,
        max_rate=np.where(is_flow, _promised(cell, Quantity.REWARD, floor=False), np.inf),
        max_share=np.where(is_flow, _promised(cell, Quantity.SHARE, floor=False), np.inf),
        user_max_rate=users["max_rate"],
        reserved=unit_airtime * np.maximum(shares * ~is_flow, 1 / (waits + 1)),
        unit_airtime=unit_airtime,
        reach=unit_airtime * most_units,
        digest=0,
    )
    own = (
        "priority",
        "user_part",
        "deadline",
        "min_rate",
        "min_share",
        "max_rate",
        "max_share",
        "user_max_rate",
    )
    of_slice = [slices[name][member] for name in ("floor", "cap", "dedicated")]
    terms["digest"] = _digests([*(terms[name] for name in own), *of_slice, cell.per_arm(cell.fairness)])
    return terms


def _digests(columns: list[Floats]) -> Ints:
    """For each arm a positive number of 31 bits, which differs if any of its columns does."""
    digests: Any = np.zeros(len(columns[0]), np.uint64)
    for column in columns:
        digests = (digests ^ digests >> 29 ^ column.copy().view(np.uint64)) * 0x9E3779B97F4A7C15
    return np.array(digests >> 34, np.int64) + 1
