"""What a policy has to provide: a planner for the worker and a scorer for the slot."""

import weakref
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self, cast

import numpy as np

from slotwise_solver.core.arrays import Floats
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.cells.flows import FlowTerms
from slotwise_solver.core.cells.guarantee import penalty_effect
from slotwise_solver.core.cells.objective import FairTerms
from slotwise_solver.core.cells.roster import Cohort
from slotwise_solver.core.cells.slices import Member
from slotwise_solver.core.memory import Memory
from slotwise_solver.core.models.transitions import Fresh
from slotwise_solver.core.plan import CohortPlan, Plan
from slotwise_solver.core.schema import Schema
from slotwise_solver.engine.step import state
from slotwise_solver.engine.step.flow_terms import radio_arrays
from slotwise_solver.engine.step.guard import Guard
from slotwise_solver.engine.step.link.arrays import lay_over
from slotwise_solver.engine.step.situation import Arrays, Situation
from slotwise_solver.radio import records as radio
from slotwise_solver.radio.allocation.holdings import Bid

_FEWEST_SLOTS = 200  # in what the step takes for a second; with long slots, its means would rest on too few
_NO_LIMIT = 2**62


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
    """Whether it leaves the flows that have a deadline to the flow rule, even with the guard off."""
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
        """[R, N, H]: the worth of serving each arm on each resource."""
        return situation.read(plan.tables["index"])

    def weigh_flows(self, plan: "LivePlan", situation: Situation) -> Floats | None:
        """[R, N]: the worth of a Mbit/s to each flow; None for 1."""
        return None

    def remember(self, plan: "LivePlan", situation: Situation) -> None:
        """Update the policy's own state with the `outcomes` of the slot before."""

    def revise(self, plan: "LivePlan", memory: Memory, was: Situation, now: Situation, age: int) -> None:
        """Correct that state for a slot whose feedback came `age` slots late, and changed its `outcomes`."""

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
        """[R, H], for a policy that keeps its own."""
        return None


@dataclass(frozen=True, eq=False)
class LivePlan:
    """A plan laid over the cell's present arms.

    Attributes:
        policy: The scorer.
        tables: By name, each [rows, H].
        own: The cell's own policy, which for `auto` is not the scorer. It weighs the flows.
        fixed: Its part of the `Arrays`.
    """

    cell: Cell
    plan: Plan
    policy: Policy
    tables: dict[str, Floats]
    own: Policy
    guard: Guard
    fixed: dict[str, Any]
    prepared: Any

    @classmethod
    def of(cls, cell: Cell, plan: Plan, policy: Policy, own: Policy) -> Self:
        """The arms that `plan` does not cover get the policy's quick tables."""
        parts = [
            plan.cohorts.get(cohort.key) or CohortPlan(policy.quick_tables(cohort)) for cohort in cell.cohorts
        ]
        names = set.intersection(*(set(part.tables) for part in parts)) - {"effect"} if parts else ()
        tables = {name: cell.stack(part.tables[name] for part in parts) for name in names}
        guard, objective = Guard(cell, parts), cell.objective
        fairly = not own.baseline or (cell.spec.guarded and bool(cell.spec.fairness))
        second = max(1000 / (cell.spec.slot_ms or 1.0), _FEWEST_SLOTS)
        settings = state.Settings.of(
            seed=cell.spec.seed,
            slot_ms=cell.spec.slot_ms or 1.0,
            second=second,
            units=cell.most_units,
            max_grants=cell.spec.max_grants or _NO_LIMIT,
            contiguous=bool(cell.spec.contiguous),
            fills=own.fills,
            by_unit=own.by_unit and not fairly,
            fairly=fairly and bool(objective and objective.common_alpha != 0),
            centred=bool(objective and objective.common_alpha),
            horizon=guard.horizon,
        )
        by_table = cell.ids and type(policy).score is Policy.score
        fixed = guard.arrays | {
            **radio_arrays(cell, second, fairly, own.indexes_deadlines),
            "settings": settings,
            "terms": cell.states.terms,
            "flow_terms": cell.flows.terms if cell.flows else FlowTerms.zeros(0),
            "fair_terms": objective.terms if objective else FairTerms.zeros(0),
            "users": cell.users.terms,
            "dedicated": cell.slices.dedicated
            if cell.slices and cell.slices.dedicated.any()
            else np.empty(0),
            "members": cell.slices.members if cell.slices else Member.zeros(0),
            "full_capacities": cell.access.capacities,
            "allowed": cell.access.allowed,
            "usable": cell.states.usable,
            "rewards": cell.payoffs.rewards,
            "indices": tables["index"] if by_table else np.empty((0, 0)),
        }
        return cls(
            cell, plan, policy, tables, own, guard, fixed, policy.prepare(cell, parts) if cell.ids else None
        )

    @property
    def uses_flow_rule(self) -> bool:
        """It does in a cell with flows, and to admit the `min_rate` of other arms."""
        return len(self.fixed["radio_terms"]) > 0

    def over(self, memory: Memory) -> Situation:
        """It is made once for each plan and memory."""
        if memory.laid_over[0] is not self:
            laid = Situation(self.cell, weakref.proxy(memory), self._arrays(memory))
            laid.link = lay_over(self.cell, self.cell.links, memory) if self.cell.links else None
            memory.laid_over = self, laid
        situation: Situation = memory.laid_over[1]
        return situation

    def _arrays(self, memory: Memory) -> Arrays:
        cell, guard = self.cell, self.guard
        flows, shape = self.cell.flows, (*memory.shape, len(self.cell.resources))
        slices = memory.group("slices", cell.slices.names) if cell.slices else Memory(0, memory.shape[0])
        ruled = self.uses_flow_rule
        return Arrays(
            **self.fixed,
            totals=memory[state.Totals],
            clock=memory[state.Clock],
            ledger=memory.only_if(True, state.Ledger),
            beliefs=memory.only_if(cell.states.hidden, state.Belief),
            earnings=memory.only_if(cell.objective, state.Earnings),
            flows=memory.only_if(flows, state.FlowState),
            recent=memory.only_if(flows, state.Recent),
            queues=memory.only_if(flows, state.Queue),
            batches=memory.only_if(flows, radio.Batch),
            typical=memory.only_if(guard.rated, state.TypicalRate),
            uses=slices.only_if(cell.slices, state.SliceUse),
            debts=memory.stacked(state.Debt, [account.promise.name for account in guard.accounts]),
            slice_debts=slices.stacked(state.Debt, ("floor", "cap") if cell.slices else ()),
            outcomes=memory.only_if(True, state.Outcome),
            arms=memory.only_if(True, state.Candidate),
            guesses=memory.only_if(cell.objective, state.Guess),
            reported=memory.only_if(guard.reporting is not None, state.ReportedStep),
            bids=cast(Any, Bid.zeros(*memory.shape if flows else (0, 0))),
            slot=state.SlotLimits.zeros(1),
            capacities=cell.access.capacities.copy(),
            rates=np.zeros(shape if flows else (0, 0, 0)),
            scores=np.empty(shape),
            boosts=np.zeros(shape),
            radio_slots=memory[radio.Slot],
            demands=memory.only_if(ruled, radio.Demand),
            services=memory.only_if(ruled, radio.Service),
            channels=memory.only_if(ruled, radio.Channel),
            traffic=memory.only_if(ruled, radio.Traffic),
            buckets=memory.only_if(ruled, radio.Buckets),
            slice_buckets=slices.only_if(ruled, radio.SliceBuckets),
            admissions=memory.only_if(ruled, radio.Admission),
            averages=memory.only_if(ruled, radio.Average),
            last_bids=memory.only_if(ruled, radio.LastBid),
            standings=memory.only_if(ruled, radio.Standing),
            radio_users=memory.only_if(ruled, radio.User),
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
