"""A cell that is served in process, and that makes its own plans in place of a worker."""

from collections.abc import Sequence

import numpy as np

from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.history import Logged, complete, folded
from slotwise_solver.core.memory import Memory
from slotwise_solver.core.models.transitions import Transitions
from slotwise_solver.core.plan import Plan
from slotwise_solver.core.report import Report
from slotwise_solver.engine.learning.learner import ROUND_UPDATES, Knowledge, period
from slotwise_solver.engine.learning.unread import UnreadSlots
from slotwise_solver.engine.live_cell import LiveCell
from slotwise_solver.engine.live_plan import LivePlan
from slotwise_solver.engine.plans import carry_over, go_live, make_plan, policy_of
from slotwise_solver.engine.step import Decision


class SelfPlanningCell(LiveCell):
    """A plan that is due is made when it is first needed, so many changes in a row cost one plan.

    Attributes:
        version: The number of plans that have come due, whether or not they were made.
        learned_slots: How many slots the plan has learned from.
    """

    def __init__(self, cell: Cell) -> None:
        super().__init__(cell, None, Memory(len(cell.ids)), np.arange(len(cell.ids)), len(cell.ids))
        self.learned_slots = 0
        self._knowledge, self._slots, self._due = Knowledge(), 0, 0
        self._log: list[Logged] = []
        self._unread = UnreadSlots()
        self._learns, self._outdated = _learns(cell), False

    @property
    def plan(self) -> LivePlan:
        live = self.deciding
        return self._replan(None) if self._outdated else live

    @property
    def deciding(self) -> LivePlan:
        """The plan to decide with. It may be outdated if its scores do not depend on the estimates."""
        if not (
            self._plan or self.cell.has_bandits
        ):  # Flows need no plan, so none of their slots waits for one.
            self._plan, self._outdated = go_live(self.cell, None), True
            if self._learns and self._due <= self._slots:
                self._due = self._slots + period(self.cell, self._slots)
        return self._plan or self._replan(None)

    def serve(self, report: Report, history: Sequence[Logged] = ()) -> tuple[Decision, Logged]:
        decision, logged = super().serve(report, history)
        if self._learns and self.cell.has_bandits:
            self._log.append(logged)
        elif self._learns:
            self._unread.add(self.cell, self.serials, logged)
        self._slots += 1
        if self._slots == self._due:
            plan, self.version = self.deciding, self.version + 1
            if self._learns and plan.own.scores_without_estimates(self.cell):
                if self.cell.has_bandits:
                    self._absorb()
                self._outdated, self._due = True, self._slots + period(self.cell, self._slots)
            elif self._learns:
                self._plan = None
            elif self.cell.has_bandits:
                self._go_live(plan.policy.refresh(self.cell, plan.plan, self.memory))
        return decision, logged

    def change(self, cell: Cell) -> None:
        """Go on with other settings or arms. Those that stay keep their records."""
        if cell.has_bandits:
            self._log += self._unread.take(self.serials)
        if len(self._log) > 1 and cell.ids != self.cell.ids and cell.has_bandits:
            self._absorb()
        if (sources := self._rearrange(cell)) is not None:
            self._log = [logged.rearranged(sources) for logged in self._log]
        live, self._plan = self._plan, None
        if (
            live
            and cell.has_bandits
            and cell.spec is self.cell.spec
            and all(c.learns and live.own.scores_without_estimates(c) for c in (cell, self.cell))
        ):
            self._plan, self._outdated = carry_over(live, cell), True
        self.cell, self._learns = cell, _learns(cell)
        self._log = self._log if self._learns else []
        self.version += 1

    def retrain(self, updates: int | None) -> None:
        left = updates if updates and policy_of(self.cell.spec).round_updates else 1
        for done in range(0, left, ROUND_UPDATES):
            self._replan(updates and min(left - done, ROUND_UPDATES))
            self.version += 1

    def settled(self) -> Cell:
        """The cell with what it has learned as its known models."""
        self._log += self._unread.take(self.serials)
        return self._knowledge.absorb(self.cell, folded(self._log), Transitions.join([])).settled(self.cell)

    def _absorb(self) -> None:
        self._log += self._unread.take(self.serials)
        slots = complete(self._log, self.memory)
        self._knowledge = self._knowledge.absorb(self.cell, slots, Transitions.join([]))
        self._log = self._log[max(len(slots) - 1, 0) :]

    def _replan(self, updates: int | None) -> LivePlan:
        self.learned_slots, self._outdated = self._slots * self._learns, False
        if not self._learns:
            policy = policy_of(self.cell.spec)
            return self._go_live(policy.refresh(self.cell, make_plan(self.cell), self.memory))
        self._absorb()
        plan, self._knowledge = self._knowledge.plan(self.cell, self.memory, updates)
        return self._go_live(plan)

    def _go_live(self, plan: Plan) -> LivePlan:
        live = self._plan = go_live(self.cell, plan)
        periods = [live.policy.period, period(self.cell, self._slots) if self._learns else None]
        self._due = self._slots + min(filter(None, periods), default=0)
        return live


def _learns(cell: Cell) -> bool:
    return cell.learns or bool(policy_of(cell.spec).round_updates)
