"""A cell that is served in process, and that makes its own plans in place of a worker."""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.history import Logged, complete, folded
from slotwise_solver.core.memory import Memory
from slotwise_solver.core.models.transitions import Transitions
from slotwise_solver.core.plan import Plan
from slotwise_solver.core.report import Report
from slotwise_solver.engine.learning import news, rounds
from slotwise_solver.engine.learning.kept_plans import KeptPlans
from slotwise_solver.engine.learning.learner import Knowledge
from slotwise_solver.engine.learning.register import Entry, Register
from slotwise_solver.engine.learning.rounds import ROUND_UPDATES, period
from slotwise_solver.engine.learning.unread import UnreadSlots
from slotwise_solver.engine.live_cell import LiveCell
from slotwise_solver.engine.live_plan import LivePlan
from slotwise_solver.engine.plans import carry_over, go_live, make_plan, policy_of
from slotwise_solver.engine.step import Decision


class SelfPlanningCell(LiveCell):
    """A plan that is due is made when it is first needed, so many changes in a row cost one plan.

    Attributes:
        version: That of the live plan, or of one that is due. Those that were never made leave gaps.
        learned_slots: How many slots the newest plan has learned from.
    """

    def __init__(self, cell: Cell) -> None:
        super().__init__(cell, None, Memory(len(cell.ids)), np.arange(len(cell.ids)), len(cell.ids))
        self.learned_slots, self.knowledge, self.kept = 0, Knowledge(), KeptPlans()
        self._slots, self._due = 0, 0
        self._log: list[Logged] = []
        self._unread = UnreadSlots()
        self._recent: list[Logged] = []  # the slots that were counted last
        self._learns, self._outdated = rounds.learns(cell), False

    @property
    def plan(self) -> LivePlan:
        live = self.deciding
        return self._replan(None) if self._outdated else live

    @property
    def deciding(self) -> LivePlan:
        """The plan to decide with. It may be outdated if its scores do not depend on the estimates."""
        # Flows need no plan, so none of their slots waits for one.
        if not (self._plan or self.cell.has_bandits):
            self._plan, self._outdated = go_live(self.cell, None), True
            if self._learns and self._due <= self._slots:
                self._due = self._slots + period(self.cell, self._slots)
        return self._plan or self._replan(None)

    @property
    def of_arms(self) -> LivePlan:
        """The plan by which to show the arms. For flows that is one without the bound, which is slow."""
        if self.cell.has_bandits or (self._plan and not self._outdated):
            return self.plan
        return go_live(self.cell, policy_of(self.cell.spec).plan(self.cell))

    def serve(self, report: Report, history: Sequence[Logged] = ()) -> tuple[Decision, Logged]:
        decision, logged = super().serve(report, history)
        if self._learns and self.cell.has_bandits:
            self._log.append(logged)
        elif self._learns:
            self._unread.add(self.cell, self.serials, logged)
        self._slots += 1
        if self._slots == self._due:
            plan = self.deciding
            if self._learns and plan.own.scores_without_estimates(self.cell):
                if self.cell.has_bandits:
                    self._absorb()
                self._outdated, self._due = True, self._slots + period(self.cell, self._slots)
                self._advance()
            elif self._learns:
                self._check()
            elif self.cell.has_bandits:
                newest = self.kept.plans[self.kept.newest]
                self._solved(plan.policy.refresh(self.cell, newest, self.memory))
        return decision, logged

    def change(self, cell: Cell) -> None:
        """Go on with other settings or arms. Those that stay keep their records."""
        if cell.has_bandits:
            self._log += self._unread.take(self.serials)
        if len(self._log) > 1 and cell.ids != self.cell.ids and cell.has_bandits:
            self._absorb()
        if (sources := self._rearrange(cell)) is not None:
            self._log = [logged.rearranged(sources) for logged in self._log]
            self._recent = []
        live, self._plan = self._plan, None
        if (
            live
            and cell.has_bandits
            and cell.spec is self.cell.spec
            and all(c.learns and live.own.scores_without_estimates(c) for c in (cell, self.cell))
        ):
            self._plan, self._outdated = carry_over(live, cell), True
        self.cell, self._learns = cell, rounds.learns(cell)
        self._log = self._log if self._learns else []
        self._advance()

    def retrain(self, updates: int | None) -> None:
        left = updates if updates and policy_of(self.cell.spec).round_updates else 1
        for done in range(0, left, ROUND_UPDATES):
            self._replan(updates and min(left - done, ROUND_UPDATES))

    def register(self) -> Register:
        """The register, once any plan that is due has been made."""
        if self._outdated or not self._plan:
            self._replan(None)
        return self.kept.standing(self.memory).register

    def pin(self, version: int | None) -> None:
        """Make a kept plan the live one and hold it, or with None let the newest accepted one go live."""
        self.register()
        self.kept.pin(version)
        self._go_live()
        self.journal.add([news.of_pin(self.memory.slot, self.version, bool(version))])

    def learned(self) -> Knowledge:
        """The knowledge with the slots that have not been counted yet."""
        self._log += self._unread.take(self.serials)
        return self.knowledge.absorb(self.cell, folded(self._log), Transitions.join([]))

    def start_from(self, knowledge: Knowledge) -> None:
        self.knowledge, self._log, self._unread = knowledge, self._log[-1:], UnreadSlots()
        self.journal.add([news.of_knowledge(self.memory.slot)])
        self._replan(None)

    def settled(self) -> Cell:
        """The cell with what it has learned as its known models."""
        return self.learned().settled(self.cell)

    def _advance(self) -> None:
        self.version = self.kept.pinned or max(self.version, self.kept.newest) + 1

    def _absorb(self) -> None:
        self._log += self._unread.take(self.serials)
        slots = complete(self._log, self.memory)
        before, self.knowledge = self.knowledge, self.knowledge.absorb(self.cell, slots, Transitions.join([]))
        self.journal.add(news.of_counting(self.memory.slot, before, self.knowledge))
        self._log = self._log[max(len(slots) - 1, 0) :]
        self._recent = slots if len(slots) > 1 else self._recent

    def _check(self) -> None:
        """Count the new slots, and leave it at that unless a plan is due."""
        self._absorb()
        if rounds.only_checks(self.cell, self.knowledge):
            self._due = self._slots + rounds.wait(self.cell, self.knowledge)
        else:
            self._plan = None
            self._advance()

    def _replan(self, updates: int | None) -> LivePlan:
        self.learned_slots, self._outdated = self._slots * self._learns, False
        if not self._learns:
            policy = policy_of(self.cell.spec)
            return self._solved(policy.refresh(self.cell, make_plan(self.cell), self.memory))
        self._absorb()
        standing = self.kept.standing(self.memory)
        plan, entry, self.knowledge = rounds.propose(
            self.cell, self.memory, self.knowledge, standing, self._recent, updates
        )
        return self._keep(plan, replace(entry, learned_slots=self.learned_slots))

    def _solved(self, plan: Plan) -> LivePlan:
        return self._keep(plan, rounds.entry_of(self.cell, plan, self.kept.standing(self.memory).before))

    def _keep(self, plan: Plan, entry: Entry) -> LivePlan:
        self.kept.add(plan, entry, self.version)
        live = self._go_live()
        if news.tells_of_plans(self.cell):
            kept = self.kept.register.entries[0]
            self.journal.add([news.of_plan(self.memory.slot, kept, self.version, bool(self.kept.pinned))])
        waits = [live.policy.period, rounds.wait(self.cell, self.knowledge) if self._learns else None]
        self._due = self._slots + min(filter(None, waits), default=0)
        return live

    def _go_live(self) -> LivePlan:
        self.version = self.kept.live
        self._plan = go_live(self.cell, self.kept.plans[self.version])
        return self._plan
