"""The flows among a cell's arms."""

from typing import NamedTuple

import numpy as np

from slotwise_solver.base.arrays import Bools, Floats
from slotwise_solver.cells.roster import Cohort, Roster
from slotwise_solver.models.flow import Flow


def deadline_of(cohort: Cohort) -> float:
    kind = cohort.model.kind
    return (isinstance(kind, Flow) and kind.deadline_ms) or np.nan


class Flows(NamedTuple):
    """Arrays [N].

    Attributes:
        deadlines: In ms; NaN for none.
        timed: The flows with a deadline.
        units: How many make a share of 1, which is also the most that an arm can take.
        bytes_per_mbps: What a slot carries at 1 Mbit/s.
        alone, any_timed: Whether all the arms are flows, and whether any has a deadline.
    """

    is_flow: Bools
    worst_unit: Bools
    deadlines: Floats
    timed: Bools
    units: Floats
    slot_ms: float
    bytes_per_mbps: float
    alone: bool
    any_timed: bool

    @classmethod
    def of(cls, roster: Roster) -> "Flows | None":
        if not (is_flow := roster.per_arm(lambda cohort: cohort.model.kind.is_flow) > 0).any():
            return None
        worst = roster.per_arm(
            lambda c: isinstance(c.model.kind, Flow) and c.model.kind.coding == "worst-unit"
        )
        deadlines, slot_ms = roster.per_arm(deadline_of), roster.spec.slot_ms or 1.0
        arrays = (is_flow, worst > 0, deadlines, timed := deadlines > 0, roster.per_arm(roster.units))
        return cls(*arrays, slot_ms, 125 * slot_ms, bool(is_flow.all()), bool(timed.any()))
