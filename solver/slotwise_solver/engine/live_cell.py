"""A cell that is being served: its arms, its plan, and what it remembers of its slots."""

import secrets
from collections.abc import Sequence
from itertools import repeat

import numpy as np
from msgspec.structs import replace

from slotwise_solver.core.arrays import Ints
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.history import Logged
from slotwise_solver.core.memory import Memory
from slotwise_solver.core.report import Report
from slotwise_solver.core.state import Belief, Grant
from slotwise_solver.engine import stints, wild_values
from slotwise_solver.engine.journal import outliers, promises, seconds
from slotwise_solver.engine.journal.notes import Journal
from slotwise_solver.engine.late import revise
from slotwise_solver.engine.live_plan import LivePlan
from slotwise_solver.engine.plans import carry_over
from slotwise_solver.engine.step import Decision, decide
from slotwise_solver.radio import link

_CHECKED_EVERY = 100  # slots between checks for NaN; a memory is also checked whenever it is packed


class LiveCell:
    """Decides slots with the plan that it is given. It never makes a plan itself.

    Attributes:
        cell: The cell as registered. `deciding.cell` also has the learned estimates.
        serials: [N], rising. An arm keeps its number until it leaves, and no other arm ever gets it.
        version: The plan's version.
        roster: A token that changes when an arm joins or leaves.
        departed: The arms that left since the last slot. Feedback on that slot may still name them.
        journal: The events and the history that have come about in this process.
    """

    def __init__(
        self, cell: Cell, plan: LivePlan | None, memory: Memory, serials: Ints, next_serial: int
    ) -> None:
        self.cell, self._plan, self.memory = cell, plan, memory
        self.serials, self._next_serial = serials, next_serial
        self.version, self.roster, self.departed = 1, secrets.token_hex(8), frozenset[str]()
        self._served, self.journal = 0, Journal()

    @property
    def deciding(self) -> LivePlan:
        assert self._plan
        return self._plan

    def serve(self, report: Report, history: Sequence[Logged] = ()) -> tuple[Decision, Logged]:
        """Decide a slot, and return its log entry too. Late feedback needs `history` from `first_needed`."""
        plan, memory = self.deciding, self.memory
        self._served += 1
        if self._served % _CHECKED_EVERY == 0:
            memory.repair()
        kept = revise(plan, memory, report, history) if report.late else {}
        feedback = wild_values.screened(plan.cell, memory, report.feedback, memory)
        screened = report if feedback is report.feedback else replace(report, feedback=feedback)
        last_slot, decision = memory.slot, decide(plan, memory, screened)
        stints.note(memory, self.version)
        may_have_outliers = screened is not report or bool(report.late)
        self._write_journal(plan, last_slot, report.slot, may_have_outliers)
        if plan.cell.states.hidden:
            kept |= {name: memory[Belief][name][0].copy() for name in ("belief", "belief_origin")}
        if decision.carried is not None:
            kept["units"], kept["carried"] = memory[Grant]["units"][0].copy(), decision.carried[0]
            if report.limits and "slot_part" in report.limits:
                kept["shortened"] = memory[Grant]["shortened"][0].copy()
        if decision.levels is not None:
            kept |= link.to_keep(memory)
        return decision, Logged(report, decision.actions[0], kept, self.version)

    def _write_journal(
        self, plan: LivePlan, last_slot: int | None, slot: int, may_have_outliers: bool
    ) -> None:
        memory, flows = self.memory, plan.cell.flows
        if plan.rule and memory.step.rules[0].has_news:
            self.journal.add(promises.news(plan.cell, memory))
        if memory.untold_repairs:
            self.journal.add(promises.repairs(memory))
        if flows and last_slot is not None and seconds.has_ended(flows, last_slot, slot):
            self.journal.add(seconds.close(plan, memory, self.serials))
        if may_have_outliers:
            self.journal.add(outliers.news(plan.cell, memory))

    def change(self, cell: Cell) -> None:
        """Switch to the arms of `cell`, with the same plan. The arms that stay keep their records."""
        self.adopt(cell, carry_over(self.deciding, cell))

    def adopt(self, cell: Cell, plan: LivePlan) -> None:
        self._rearrange(cell)
        self.cell, self._plan = cell, plan

    def _rearrange(self, cell: Cell) -> Ints | None:
        """Move the memory to the new roster. Returns each arm's old index, or -1; None if none moved."""
        if cell.ids == (before := self.cell).ids:
            return None
        sources = np.array(list(map(before.position.get, cell.ids, repeat(-1))), np.int64)
        is_new, first = sources < 0, self._next_serial
        self._next_serial += int(np.count_nonzero(is_new))
        self.serials = np.concatenate([self.serials, [0]])[sources]
        self.serials[is_new] = np.arange(first, self._next_serial)
        self.memory, self.roster = self.memory.rearranged(sources), secrets.token_hex(8)
        if self.memory.slot is not None:
            self.departed |= before.position.keys() - cell.position.keys()
        return sources
