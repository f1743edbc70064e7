"""The one decision step. The API, `Scheduler`, an attached cell and the simulator all run it.

It enters the last slot, opens this one, and hands that to the bandits' scheduler or to the radio's. A cell
with both kinds of arm uses both, and `mixed.py` joins them.
"""

from msgspec import Struct

from slotwise_solver.bandits.scoring import NO_CENTRES, Scoring
from slotwise_solver.bandits.selection import Selection
from slotwise_solver.core import beliefs, ledger, opening, urgency
from slotwise_solver.core.arrays import Floats, Ints
from slotwise_solver.core.context import SlotContext
from slotwise_solver.core.memory import Memory
from slotwise_solver.core.report import Feedback, Report, for_kernel
from slotwise_solver.engine import load, mixed, objective_span, promise_spans
from slotwise_solver.engine.flow_policy import FlowPolicy
from slotwise_solver.engine.limits import BY_FLOW, LIMITS
from slotwise_solver.engine.live_plan import LivePlan
from slotwise_solver.radio import accounts
from slotwise_solver.radio.records import Slot
from slotwise_solver.radio.rule import Rule
from slotwise_solver.radio.step import FlowStep


class Decision(Struct, gc=False):
    """Whom a slot serves, and why.

    Attributes:
        scores, boosts: [R, N, H], the policy's and what the promises added. The next slot overwrites them.
        actions: [R, N]: 0 for an arm that is not served, else its first resource, counted from 1.
        grants: In a cell with flows, the units [R, N, H]. The next slot overwrites them too.
        granted: [2, K]: the first run's grants that are not 0, as their places in [N x H] and their units.
        carried: [R, N]: the Mbit/s that those carry to the flows.
        levels: In a cell with a link, [R, N]: that of each flow's block, or -1.
    """

    scores: Floats
    boosts: Floats
    actions: Ints
    grants: Ints | None = None
    granted: Ints | None = None
    carried: Floats | None = None
    levels: Ints | None = None


def decide(plan: LivePlan, memory: Memory, report: Report) -> Decision:
    """It changes `memory`, so a caller that may have to go back copies that first."""
    return step_of(plan, memory).decide(report)


def step_of(plan: LivePlan, memory: Memory) -> "Step":
    """It is made once for each plan and memory."""
    step: Step | None = memory.step
    if step is None or step.plan is not plan:
        step = memory.step = Step(plan, memory)
    return step


def settle(context: SlotContext, feedback: Feedback, passed: int = 1) -> None:
    """Enter the pending slot with its feedback. The next slot's number is higher by `passed`."""
    ledger.enter(context, feedback, passed)
    if context.cell.flows:
        accounts.enter(context.once(accounts.arrays))


class Step:
    """The stages that the cell uses, each laid over the plan and the memory. The others are None or empty."""

    def __init__(self, plan: LivePlan, memory: Memory) -> None:
        cell, own, runs = plan.cell, plan.own, range(memory.shape[0])
        self.plan, self.context = plan, (context := SlotContext(cell, memory))
        self._is_new = True
        self._opening = opening.arrays(context)
        self._urgency = (
            (urgency.arrays(context, plan.limits), urgency.horizon_of(plan.limits))
            if len(plan.limits)
            else None
        )
        self._guard = plan.guard.arrays(context) if cell.has_bandits and plan.guard.on else None
        self._scoring = Scoring(plan, context, plan.fair) if cell.has_bandits else None
        self.rules = [Rule(context, plan.rule, run) for run in runs] if plan.rule else []
        joined = runs if plan.rule and cell.has_bandits else ()
        self._mixed = [
            (mixed.arrays(context, plan.guard, own.fills, run), self.rules[run].radio) for run in joined
        ]
        self._flows = self._selection = None
        if cell.flows and plan.rule and isinstance(own, FlowPolicy):
            self._flows = FlowStep(context, cell.flows, plan.rule, self.rules, own.by_unit and not plan.fair)
            self._weigh_flows = own.weigh_flows
        else:
            self._selection = Selection(context, own.fills)

    def decide(self, report: Report) -> Decision:
        context = self.context
        if context.memory.slot is not None:
            self._enter_last_slot(report.feedback, report.slot - context.memory.slot)
        if self._is_new:  # The arms and their promises can change only with the plan.
            promise_spans.follow(context.cell, context.memory)
            objective_span.follow(context.cell, context.memory)
            self._is_new = False
        self._open(report)
        self._admit()
        self._score()
        if self._guard:
            self.plan.guard.steer(context.memory, *self._guard)
        if self._urgency:
            urgency.raise_urgent(*self._urgency)
        if self._selection:
            return Decision(context.scores, context.boosts, self._selection.select(report.slot))
        assert self._flows
        for run, (arrays, _) in enumerate(self._mixed):
            mixed.bid(arrays, self._flows.values[run])
        return Decision(context.scores, context.boosts, *self._flows.grant(report.slot))

    def _enter_last_slot(self, feedback: Feedback, passed: int) -> None:
        plan, context = self.plan, self.context
        settle(context, feedback, passed)
        load.enter(context)
        if self._scoring:
            self._scoring.remember()
            plan.guard.remember(context.memory)
        if plan.cell.ids:
            plan.policy.remember(plan, context)

    def _open(self, report: Report) -> None:
        """Take in the report's states, queues and limits."""
        cell, memory = self.plan.cell, self.context.memory
        if cell.states.hidden:
            beliefs.advance(cell, memory, report)
        memory.slot = report.slot
        opening.open_slot(self._opening, for_kernel(report.states))
        if self._flows:
            self._flows.take_report(report)
        if report.limits and not report.limits.keys() <= BY_FLOW.keys():
            for name, value in report.limits.items():
                LIMITS[name].apply(self.context, value)
            opening.note_capacity(self._opening)
        if self._flows:
            self._flows.predict(report)

    def _admit(self) -> None:
        """The flow rule updates its estimates, and admits the promises that fit."""
        for run, rule in enumerate(self.rules):
            if self._mixed:
                mixed.describe(*self._mixed[run])
            rule.track()
            if self._mixed:
                mixed.pass_on_admissions(*self._mixed[run])

    def _score(self) -> None:
        """The flows are weighed first, since the bandit arms take their scale, and scored last."""
        plan, context = self.plan, self.context
        if self._flows:
            own_weights = for_kernel(self._weigh_flows(plan, context))
            for rule in self.rules:
                rule.weigh(own_weights)
        if plan.cell.ids and not plan.scores_by_index:
            context.scores[:] = plan.policy.score(plan, context)
        if self._scoring:
            self._scoring.score(context.memory[Slot]["centre"].copy() if self._flows else NO_CENTRES)
        if self._flows:
            self._flows.score()
