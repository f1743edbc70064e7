"""What a policy has to provide: a planner for the worker and a scorer for the slot."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from slotwise_solver.base.arrays import Floats
from slotwise_solver.base.schema import Schema
from slotwise_solver.cells.cell import Cell
from slotwise_solver.cells.guarantee import penalty_effect
from slotwise_solver.cells.roster import Cohort
from slotwise_solver.models.transitions import Fresh
from slotwise_solver.step.flows import deadline_index
from slotwise_solver.step.fused.flow_slot import FusedFlows
from slotwise_solver.step.fused.index_slot import FusedIndex
from slotwise_solver.step.guard import Guard
from slotwise_solver.step.ledger import Outcome
from slotwise_solver.step.memory import Memory
from slotwise_solver.step.plan import CohortPlan, Plan
from slotwise_solver.step.situation import FlowSlot, Situation


class Policy(Schema):
    """The fields of a subclass are the cell's `options`. The defaults here make an index policy."""

    name: ClassVar[str]
    fills: ClassVar[bool] = True
    """Whether all the capacity is used, even where serving does harm, as the papers have it."""
    matches: ClassVar[bool] = True
    """Whether it can serve a cell with several resources."""
    baseline: ClassVar[bool] = False
    """Whether it keeps its own rule, unless the cell states its `fairness` and has the guard on."""
    serves_flows: ClassVar[bool] = False
    by_unit: ClassVar[bool] = False
    """Whether its weight for a flow is the worth of a unit, whatever that carries."""
    indexes_deadlines: ClassVar[bool] = False
    """Whether it weighs the flows that have a deadline by `deadline_index`."""
    needs_transitions: ClassVar[bool] = False
    """Whether its scorer does, so that a plan has to bring those that were learned."""
    slow: ClassVar[bool] = False
    """Whether scoring takes so long that the API has to do it on another thread."""

    def objection(self, cell: Cell) -> str | None:
        """Why the policy cannot serve the cell, naming an arm at fault; None if it can."""
        return None

    def size_objection(self, cell: Cell) -> str | None:
        """The part of `objection` that is about all the arms together, and so is asked again as they join."""
        return None

    def plan(self, cell: Cell) -> Plan:
        parts = {cohort.key: self.plan_cohort(cell, cohort) for cohort in cell.cohorts}
        return Plan(self.name, self.model_dump(), parts)

    def plan_cohort(self, cell: Cell, cohort: Cohort) -> CohortPlan:
        return CohortPlan(self.quick_tables(cohort))

    def quick_tables(self, cohort: Cohort) -> dict[str, Floats]:
        """The tables [S, H] that need no solving. They serve an arm until a plan covers it."""
        return {"index": cohort.model.lookahead}

    def score(self, plan: "LivePlan", situation: Situation) -> Floats:
        """[..., N, H]: the worth of serving each arm on each resource."""
        return situation.at.read(plan.tables["index"])

    def weigh_flows(self, plan: "LivePlan", situation: Situation, slot: FlowSlot) -> Floats:
        """[..., N]: the worth of a Mbit/s to each flow."""
        assert plan.cell.flows
        if not (self.indexes_deadlines and plan.cell.flows.any_timed):
            return np.ones(situation.available.shape)
        weights, situation.memory = deadline_index.weights(plan.cell.flows, situation.memory, slot)
        return weights

    def remember(self, plan: "LivePlan", memory: Memory, outcome: Outcome) -> Memory:
        """Update the policy's own part of the memory after a slot."""
        return memory

    def revise(self, plan: "LivePlan", memory: Memory, old: Outcome, new: Outcome, age: int) -> Memory:
        """Correct that part for a slot whose feedback came `age` slots late."""
        return memory

    def scores_without_estimates(self, cell: Cell) -> bool:
        """Whether what the cell learns is sure to change only its bound and prices, and no decision."""
        return False

    def prepare(self, cell: Cell, parts: list[CohortPlan]) -> Any:
        """Whatever the scorer needs besides tables; it finds it in `LivePlan.prepared`."""
        return None

    @property
    def period(self) -> int | None:
        """The slots between calls of `refresh`, for a policy whose tables follow its memory."""
        return None

    def refresh(self, cell: Cell, plan: Plan, memory: Memory) -> Plan:
        return plan

    @property
    def round_updates(self) -> int:
        """The gradient updates in a round of `train`; 0 for a policy without networks."""
        return 0

    @property
    def replays_log(self) -> bool:
        """Whether `train` wants the fresh transitions."""
        return False

    def train(
        self, cell: Cell, plan: Plan, memory: Memory, checkpoint: bytes, updates: int | None, fresh: Fresh
    ) -> tuple[Plan, bytes]:
        """The plan with tables from networks trained further, by default a round, and their checkpoint."""
        return plan, b""

    def online_prices(self, cell: Cell, memory: Memory) -> Floats | None:
        """[..., H], for a policy that keeps its own."""
        return None


@dataclass(frozen=True, eq=False)
class LivePlan:
    """A plan laid over the cell's present arms.

    Attributes:
        policy: The scorer.
        tables: By name, each [rows, H].
        own: The cell's own policy, which for `auto` is not the scorer. It weighs the flows.
        guard: None if the cell has no promises. It adds to the scores only if `guarded`.
        fused: For the cells and policies that it covers.
    """

    cell: Cell
    plan: Plan
    policy: Policy
    tables: dict[str, Floats]
    own: Policy
    guard: Guard | None
    guarded: bool
    prepared: Any
    fused: FusedIndex | FusedFlows | None

    @property
    def weighs_fairly(self) -> bool:
        return not self.own.baseline or (self.guarded and bool(self.cell.spec.fairness))

    @classmethod
    def of(cls, cell: Cell, plan: Plan, policy: Policy, own: Policy) -> Self:
        """The arms that `plan` does not cover get the policy's quick tables."""
        parts = [
            plan.cohorts.get(cohort.key) or CohortPlan(policy.quick_tables(cohort)) for cohort in cell.cohorts
        ]
        names = set.intersection(*(set(part.tables) for part in parts)) - {"effect"} if parts else ()
        tables = {name: cell.stack(part.tables[name] for part in parts) for name in names}
        guard = Guard.of(cell, parts) if cell.promises or (cell.slices and cell.ids) else None
        guarded = cell.spec.guarded
        fused: FusedIndex | FusedFlows | None = None
        if cell.ids and (type(policy).score, type(policy).remember) == (Policy.score, Policy.remember):
            fused = FusedIndex.of(cell, tables["index"], guard if guarded else None, fills=own.fills)
            if cell.flows and own.indexes_deadlines:
                fused = FusedFlows.of(cell, cell.flows, guard if guarded else None)
        return cls(
            cell,
            plan,
            policy,
            tables,
            own,
            guard,
            guarded,
            policy.prepare(cell, parts) if cell.ids else None,
            fused,
        )


def with_effects(cell: Cell, plan: Plan) -> Plan:
    """Add the table that the guard steers a penalty by, if any arm has a promise about one."""
    if not any(cohort.penalised for cohort in cell.cohorts):
        return plan
    parts = {}
    for cohort in cell.cohorts:
        part, model = plan.cohorts[cohort.key], cohort.model
        effect = model.solved(penalty_effect) if cohort.penalised else np.zeros_like(model.lookahead)
        parts[cohort.key] = CohortPlan(part.tables | {"effect": effect}, part.facts)
    return replace(plan, cohorts=parts)
