"""The flows among a cell's arms."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from slotwise_solver.core.arrays import Bools
from slotwise_solver.core.cells.roster import Cohort, Roster
from slotwise_solver.core.models.flow import Flow
from slotwise_solver.core.records import Record, Rows


def deadline_of(cohort: Cohort) -> float:
    """The `deadline_ms` of a cohort of flows; NaN if it has none, or is not one of flows."""
    kind = cohort.model.kind
    return (isinstance(kind, Flow) and kind.deadline_ms) or np.nan


class FlowTerms(Record):
    is_flow: bool
    worst_unit: bool  # whether its lowest reported level holds for all its units
    deadline_ms: float  # NaN for none
    window: float  # the slots over which its rate is averaged
    symbols: float  # in one unit


@dataclass(frozen=True)
class Flows:
    """The flows' settings. The arrays are [N], and have entries for bandit arms too.

    Attributes:
        bytes_per_mbps: The bytes that one slot carries at 1 Mbit/s.
        most_bytes: The bytes that all of a slot's units carry at the best level of any flow.
        alone, any_deadline: Whether all the arms are flows, and whether any has a deadline.
    """

    terms: Rows[FlowTerms]
    is_flow: Bools
    slot_ms: float
    bytes_per_mbps: float
    most_bytes: float
    alone: bool
    any_deadline: bool

    @classmethod
    def of(cls, roster: Roster) -> Self | None:
        if not (is_flow := roster.per_arm(lambda cohort: cohort.model.kind.is_flow) > 0).any():
            return None
        worst = roster.per_arm(
            lambda c: isinstance(c.model.kind, Flow) and c.model.kind.coding == "worst-unit"
        )
        worst *= not (roster.spec.link and roster.spec.link.choose_level)
        deadlines, slot_ms = roster.per_arm(deadline_of), roster.slot_ms
        terms = FlowTerms.of(
            symbols=roster.per_arm(lambda cohort: getattr(cohort.model.kind, "symbols", 1.0)),
            is_flow=is_flow,
            worst_unit=worst,
            deadline_ms=deadlines,
            window=roster.per_arm(roster.window),
        )
        best = max(c.model.rewards.max() * roster.units(c) for c in roster.cohorts if c.model.kind.is_flow)
        return cls(
            terms,
            is_flow,
            slot_ms,
            125 * slot_ms,
            125 * float(best),
            bool(is_flow.all()),
            bool((deadlines > 0).any()),
        )
