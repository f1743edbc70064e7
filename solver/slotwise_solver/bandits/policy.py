"""What a policy has to provide: a planner for the worker and a scorer for the slot."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

from slotwise_solver.bandits.guard import Guard
from slotwise_solver.core.arrays import Floats
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.cells.roster import Cohort
from slotwise_solver.core.context import SlotContext
from slotwise_solver.core.memory import Memory
from slotwise_solver.core.models.transitions import Fresh
from slotwise_solver.core.plan import CohortPlan, Plan
from slotwise_solver.core.schema import Schema


class Policy(Schema):
    """The fields of a subclass are the cell's `options`. The defaults here make an index policy."""

    name: ClassVar[str]
    fills: ClassVar[bool] = True
    """Whether all the capacity is used, even where serving does harm, as the papers have it."""
    matches: ClassVar[bool] = True
    """Whether it can serve a cell with several resources."""
    baseline: ClassVar[bool] = False
    """Whether it keeps its own rule, unless the cell states its `fairness` and has the guard on."""
    needs_transitions: ClassVar[bool] = False
    """Whether its scorer reads the transitions, so that a plan has to bring those that were learned."""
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

    def parts(self, cell: Cell, plan: Plan) -> list[CohortPlan]:
        """The plan's part for each cohort. One that it does not cover gets the quick tables."""
        return [
            plan.cohorts.get(cohort.key) or CohortPlan(self.quick_tables(cohort)) for cohort in cell.cohorts
        ]

    def score(self, plan: "PolicyPlan", context: SlotContext) -> Floats:
        """[R, N, H]: the worth of serving each arm on each resource."""
        return context.read(plan.tables["index"])

    def remember(self, plan: "PolicyPlan", context: SlotContext) -> None:
        """Update the policy's own state with the `outcomes` of the slot before."""

    def revise(
        self, plan: "PolicyPlan", memory: Memory, was: SlotContext, now: SlotContext, age: int
    ) -> None:
        """Correct that state for a slot whose feedback came `age` slots late, and changed its `outcomes`."""

    def scores_without_estimates(self, cell: Cell) -> bool:
        """Whether what the cell learns is sure to change only its bound and prices, and no decision."""
        return False

    def prepare(self, cell: Cell, plan: Plan) -> Any:
        """Whatever the scorer needs besides tables; it finds it in `PolicyPlan.prepared`."""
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
        """[R, H], for a policy that keeps its own."""
        return None


@dataclass(frozen=True, eq=False)
class PolicyPlan:
    """A plan laid over the cell's present arms, as its policy's scorer sees it.

    Attributes:
        policy: The scorer.
        prepared: What the policy's `prepare` gave.
    """

    cell: Cell
    plan: Plan
    policy: Policy
    prepared: Any

    @cached_property
    def parts(self) -> list[CohortPlan]:
        return self.policy.parts(self.cell, self.plan)

    @cached_property
    def tables(self) -> dict[str, Floats]:
        """By name, each [rows, H]."""
        names = (
            set.intersection(*(set(part.tables) for part in self.parts)) - {"effect"} if self.parts else ()
        )
        return {name: self.cell.stack(part.tables[name] for part in self.parts) for name in names}

    @cached_property
    def guard(self) -> Guard:
        return Guard(self.cell, self.parts)

    @cached_property
    def scores_by_index(self) -> bool:
        """Whether the policy only reads the table "index", which a kernel then does for it."""
        return bool(self.cell.ids) and type(self.policy).score is Policy.score
