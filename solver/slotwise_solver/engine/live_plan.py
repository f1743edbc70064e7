"""A plan laid over a cell's present arms: all that is fixed from one slot to the next."""

from dataclasses import dataclass
from typing import Self

from slotwise_solver.bandits.guard import Guard
from slotwise_solver.bandits.policy import Policy, PolicyPlan
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.plan import CohortPlan, Plan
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
        """The arms that `plan` does not cover get the policy's quick tables."""
        parts = [
            plan.cohorts.get(cohort.key) or CohortPlan(policy.quick_tables(cohort)) for cohort in cell.cohorts
        ]
        names = set.intersection(*(set(part.tables) for part in parts)) - {"effect"} if parts else ()
        fair = not own.baseline or (cell.spec.guarded and bool(cell.spec.fairness))
        return cls(
            cell=cell,
            plan=plan,
            policy=policy,
            tables={name: cell.stack(part.tables[name] for part in parts) for name in names},
            guard=Guard(cell, parts),
            prepared=policy.prepare(cell, parts) if cell.ids else None,
            own=own,
            fair=fair,
            limits=hard_limits(cell),
            rule=rule_terms(cell, fair, isinstance(own, FlowPolicy) and own.keeps_deadlines),
        )
