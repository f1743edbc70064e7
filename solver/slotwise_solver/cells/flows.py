"""The flows among a cell's arms."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from slotwise_solver.base.arrays import Bools, Floats
from slotwise_solver.cells.roster import Cohort, Roster
from slotwise_solver.models.flow import Flow


def deadline_of(cohort: Cohort) -> float:
    kind = cohort.model.kind
    return (isinstance(kind, Flow) and kind.deadline_ms) or np.nan


@dataclass(frozen=True)
class Flows:
    """Arrays [N].

    Attributes:
        deadlines: In ms; NaN for none.
        timed: The flows with a deadline.
        units: How many make a share of 1, which is also the most that an arm can take.
        bytes_per_mbps: What a slot carries at 1 Mbit/s.
    """

    is_flow: Bools
    worst_unit: Bools
    deadlines: Floats
    timed: Bools
    units: Floats
    slot_ms: float
    bytes_per_mbps: float

    @classmethod
    def of(cls, roster: Roster) -> Self | None:
        if not (is_flow := roster.per_arm(lambda cohort: cohort.model.kind.is_flow) > 0).any():
            return None
        worst = roster.per_arm(
            lambda c: isinstance(c.model.kind, Flow) and c.model.kind.coding == "worst-unit"
        )
        deadlines, slot_ms = roster.per_arm(deadline_of), roster.spec.slot_ms or 1.0
        return cls(
            is_flow, worst > 0, deadlines, deadlines > 0, roster.per_arm(roster.units), slot_ms, 125 * slot_ms
        )
