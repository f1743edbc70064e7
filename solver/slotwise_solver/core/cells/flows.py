"""The flows among a cell's arms."""

from dataclasses import dataclass
from typing import Self

from slotwise_solver.core.arrays import Bools
from slotwise_solver.core.cells.roster import Roster
from slotwise_solver.core.cells.terms import ArmTerms
from slotwise_solver.core.models.flow import Flow
from slotwise_solver.core.records import Rows


@dataclass(frozen=True)
class Flows:
    """The flows' settings. The arrays are [N], and have entries for bandit arms too.

    Attributes:
        bytes_per_mbps: The bytes that one slot carries at 1 Mbit/s.
        most_bytes: The bytes that all of a slot's units carry at the best level of any flow.
        alone, any_deadline: Whether all the arms are flows, and whether any has a deadline.
    """

    terms: Rows[ArmTerms]
    is_flow: Bools
    slot_ms: float
    bytes_per_mbps: float
    most_bytes: float
    alone: bool
    any_deadline: bool

    @classmethod
    def of(cls, roster: Roster, terms: Rows[ArmTerms]) -> Self | None:
        if not (flows := {model: model.kind for model in roster.models if isinstance(model.kind, Flow)}):
            return None
        best = max(model.best_reward for model in flows) * max(roster.spec.total_capacity, 1)
        deadlines, alone = any(kind.deadline_ms for kind in flows.values()), len(flows) == len(roster.models)
        return cls(
            terms, terms["is_flow"], roster.slot_ms, 125 * roster.slot_ms, 125 * best, alone, deadlines
        )
