"""What a policy has to provide: a planner for the worker and a scorer for the slot."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from slotwise_solver.base.arrays import Bools, Floats
from slotwise_solver.base.schema import Schema
from slotwise_solver.cells.cell import Cell
from slotwise_solver.cells.guarantee import Guarantee
from slotwise_solver.cells.roster import Cohort
from slotwise_solver.step.guard import Guard
from slotwise_solver.step.ledger import Outcome
from slotwise_solver.step.memory import Memory
from slotwise_solver.step.plan import CohortPlan, Plan
from slotwise_solver.step.table_rows import TableRows


@dataclass
class Situation:
    """What a scorer sees of a slot. `available` is [..., N]."""

    at: TableRows
    available: Bools
    memory: Memory
    seed: tuple[int, int]

    @cached_property
    def random(self) -> np.random.Generator:
        return np.random.default_rng(self.seed)


class Policy(Schema):
    """The fields of a subclass are the cell's `options`. The defaults here make an index policy."""

    name: ClassVar[str]
    fills: ClassVar[bool] = True
    """Whether all the capacity is used, even where serving does harm, as the papers have it."""
    matches: ClassVar[bool] = True
    """Whether it can serve a cell with several resources."""
    slow: ClassVar[bool] = False
    """Whether scoring takes so long that the API has to do it on another thread."""

    def objection(self, cell: Cell) -> str | None:
        """Why the policy cannot serve the cell, naming an arm at fault; None if it can."""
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

    def remember(self, plan: "LivePlan", memory: Memory, outcome: Outcome) -> Memory:
        """Update the policy's own part of the memory after a slot."""
        return memory

    def prepare(self, cell: Cell) -> Any:
        """Whatever the scorer needs of the cell besides tables; it finds it in `LivePlan.prepared`."""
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

    def train(
        self, cell: Cell, plan: Plan, memory: Memory, checkpoint: bytes, updates: int
    ) -> tuple[Plan, bytes]:
        """The plan with tables from networks trained a little further, and their new checkpoint."""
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
        fills: That of the cell's own policy, which for `auto` is not the scorer.
        guard: None if no arm has a guarantee. It adds to the scores only if the cell has it on.
    """

    cell: Cell
    plan: Plan
    policy: Policy
    tables: dict[str, Floats]
    fills: bool
    guard: Guard | None
    prepared: Any

    @classmethod
    def of(cls, cell: Cell, plan: Plan, policy: Policy, *, fills: bool) -> Self:
        """The arms that `plan` does not cover get the policy's quick tables."""
        parts = [
            plan.cohorts.get(cohort.key) or CohortPlan(policy.quick_tables(cohort)) for cohort in cell.cohorts
        ]
        names = parts[0].tables.keys() - {"effect"} if parts else ()
        tables = {name: cell.stack(part.tables[name] for part in parts) for name in names}
        guard = None
        if cell.guaranteed.any():
            effects = cell.stack(
                part.tables["effect"] if "effect" in part.tables else _effect(cohort, Guarantee.quick_effect)
                for cohort, part in zip(cell.cohorts, parts, strict=True)
            )
            rebates = np.array([part.facts.get("penalty_price", 0.0) for part in parts])
            guard = Guard.of(cell, effects, rebates)
        return cls(cell, plan, policy, tables, fills, guard, policy.prepare(cell) if cell.ids else None)


def with_effects(cell: Cell, plan: Plan) -> Plan:
    """Add the table that the guard steers by, if any arm has a guarantee."""
    if not cell.guaranteed.any():
        return plan
    parts = {}
    for cohort in cell.cohorts:
        part = plan.cohorts[cohort.key]
        parts[cohort.key] = CohortPlan(
            part.tables | {"effect": _effect(cohort, Guarantee.effect)}, part.facts
        )
    return replace(plan, cohorts=parts)


def _effect(cohort: Cohort, find: Callable[[Guarantee], Floats]) -> Floats:
    return find(cohort.guarantee) if cohort.guarantee else np.zeros_like(cohort.model.lookahead)
