"""Which arms are in trouble now: those that miss a promise, have one suspended, or are starved."""

from functools import cached_property

import numpy as np

from slotwise_solver.core.arrays import Bools, Floats
from slotwise_solver.core.memory import Memory
from slotwise_solver.engine import means, promise_spans
from slotwise_solver.engine.live_plan import LivePlan
from slotwise_solver.radio.means import packets_in_time
from slotwise_solver.radio.parameters import Parameters
from slotwise_solver.radio.records import SUSPENSIBLE, Admission, Traffic

TOLERANCE = 0.005  # A violation that the guard's own swings can leave.
LEAST_IN_TIME = 0.98  # The part of a GBR flow's packets that 3GPP TS 23.501 wants within their delay budget.


class Trouble:
    """Of the first run, in the slots that have been entered. Each array has one entry for each arm."""

    def __init__(self, plan: LivePlan, memory: Memory) -> None:
        self._plan, self._cell, self._memory = plan, plan.cell, memory

    @cached_property
    def _admitted_by_rule(self) -> Bools:
        """[N, 3]: the promises in `SUSPENSIBLE` that the flow rule keeps, or else suspends."""
        if not (rule := self._plan.rule):
            return np.zeros((len(self._cell.ids), 3), bool)
        return np.column_stack([rule.arms[name] > 0 for name in ("min_rate", "min_share", "deadline")])

    @cached_property
    def suspended(self) -> Bools:
        """[N, 3], for the promises in `SUSPENSIBLE`."""
        made = self._admitted_by_rule
        return made & (self._memory[Admission]["suspended"][0] > 0) if self._plan.rule else made

    @cached_property
    def unserved_seconds(self) -> Floats:
        """For how long a flow that is still there could have been served since its last grant."""
        if not (self._cell.flows and self._plan.rule):
            return np.zeros(len(self._cell.ids))
        second, traffic = self._plan.rule.cell["clock_second_s"], self._memory[Traffic]
        is_there = self._cell.flows.is_flow & (traffic["away_s"][0] < Parameters.load_s)
        seconds: Floats = traffic["starved_s"][0] / second * is_there
        return seconds

    @cached_property
    def starved(self) -> Bools:
        return self.unserved_seconds >= 1

    @cached_property
    def shortfalls(self) -> dict[str, Floats]:
        return means.shortfalls(self._cell, promise_spans.since_promised(self._cell, self._memory))

    @cached_property
    def missed(self) -> dict[str, Bools]:
        """By the name of a promise, or `deadline_ms`: the arms for which it is not being kept.

        The flow rule suspends a flow's floor within a second of its failing, so only that counts for such a
        floor. A deadline goes by its recent packets, and any other promise by the mean since it was made.
        """
        cell = self._cell
        missed = {
            p.promise.name: p.violations(self.shortfalls[p.promise.name][0]) > TOLERANCE
            for p in cell.promises
        }
        for name, by_rule in zip(SUSPENSIBLE, self._admitted_by_rule.T, strict=True):
            if cell.flows and name in missed:
                missed[name] &= ~(by_rule & cell.flows.is_flow)
        if cell.flows and cell.flows.any_deadline:
            missed["deadline_ms"] = packets_in_time(cell.flows, self._memory)[0] < LEAST_IN_TIME
        for name, suspended in zip(SUSPENSIBLE, self.suspended.T, strict=True):
            if name in missed:
                missed[name] |= suspended
        return missed

    @cached_property
    def short(self) -> Bools:
        """Whether an arm misses any of its promises."""
        short = np.zeros(len(self._cell.ids), bool)
        for missed in self.missed.values():
            short |= missed
        return short

    def counts(self) -> dict[str, int]:
        """By the names of the fields of a cell's view."""
        return {
            "arms_short": int(np.count_nonzero(self.short)),
            "suspended_arms": int(np.count_nonzero(self.suspended.any(axis=1))),
            "starved_arms": int(np.count_nonzero(self.starved)),
        }
