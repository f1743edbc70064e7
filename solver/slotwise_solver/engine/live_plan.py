"""A plan laid over a cell's present arms: all that is fixed from one slot to the next."""

from dataclasses import dataclass
from typing import Self

from slotwise_solver.bandits.policy import Policy, PolicyPlan
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.plan import Plan
from slotwise_solver.core.records import Rows
from slotwise_solver.core.urgency import HardLimits, hard_limits
from slotwise_solver.engine.flow_policy import FlowPolicy
from slotwise_solver.radio.terms import RuleTerms, rule_terms


@dataclass(frozen=True, eq=False)
class LivePlan(PolicyPlan):
    """What the scorer sees, and the rest.

    Attributes:
        own: The cell's own policy, which for `auto` is not the scorer.
        fair: Whether scores follow the cell's fairness. A baseline keeps its own unless the cell asks.
        rule: None in a cell that does not need the flow rule.
    """

    own: Policy
    fair: bool
    limits: Rows[HardLimits]
    rule: RuleTerms | None

    @classmethod
    def of(cls, cell: Cell, plan: Plan, policy: Policy, own: Policy) -> Self:
        """A cell of flows alone reads no table and no guard, so there those are built only if asked for."""
        fair = not own.baseline or (cell.spec.guarded and bool(cell.spec.fairness))
        prepared = policy.prepare(cell, plan) if cell.ids else None
        rule = rule_terms(cell, fair, isinstance(own, FlowPolicy) and own.keeps_deadlines)
        live = cls(cell, plan, policy, prepared, own, fair, hard_limits(cell), rule)
        if cell.has_bandits:
            _ = live.tables, live.guard  # This keeps the work off the first slot.
        return live
