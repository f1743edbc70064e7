"""The slots that a `Scheduler` remembers, to answer a repeat and to place late feedback."""

from collections import deque
from contextlib import suppress
from itertools import takewhile

import numpy as np
from msgspec import Struct

from slotwise_solver.core.arrays import Ints
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.cells.limits import log_length, slots_in_process
from slotwise_solver.core.errors import Refusal
from slotwise_solver.core.history import Logged, first_needed, places_among
from slotwise_solver.core.report import Report
from slotwise_solver.engine import step
from slotwise_solver.protocol import decisions, refusals
from slotwise_solver.protocol.numbering import Placed
from slotwise_solver.protocol.parsing import Parsed
from slotwise_solver.protocol.reading import Context, resolve
from slotwise_types import Decision


class Past(Struct, gc=False):
    """One remembered slot. Thousands are kept, so it is small and not tracked by the garbage collector.

    Its `answer` calls the method of a field's name when that field is first read.

    Attributes:
        explained: The whole decision, if its reply had the scores.
    """

    context: Context
    serials: Ints
    logged: Logged
    served: decisions.Assignments
    number: int
    policy_name: str
    version: int
    explained: step.Decision | None
    causes: dict[str, str] | None

    def answer(self) -> Decision:
        return Decision._of(self.number, self)

    def assignments(self) -> dict[str, str]:
        return self.served.assignments(self.context.cell)

    def policy(self) -> str:
        return self.policy_name

    def plan_version(self) -> int:
        return self.version

    def explain(self) -> decisions.Explanation | None:
        return (
            decisions.explanation(self.context.cell, self.logged.report, self.explained)
            if self.explained
            else None
        )

    def grants(self) -> dict[str, dict[str, int]] | None:
        return self.served.grants(self.context.cell)

    def skipped(self) -> dict[str, str] | None:
        return self.causes and dict(self.causes)

    def levels(self) -> dict[str, int] | None:
        return self.served.named_levels(self.context.cell)

    def runs(self) -> dict[str, list[int]] | None:
        return self.served.runs(self.context.cell)

    def grant_array(self) -> Ints:
        return self.served.units(self.context.cell)


class PastSlots(deque[Past]):
    def sized_for(self, cell: Cell) -> "PastSlots":
        """A length that only the bytes limit may be a tenth off, so that a join seldom copies the slots."""
        length = slots_in_process(cell)
        is_near = self.maxlen and (
            length == self.maxlen or 0.9 * length < self.maxlen < 1.1 * length < log_length(cell.spec)
        )
        return self if is_near else PastSlots(self, length)

    def repeat(self, parsed: Parsed, placed: Placed, last_number: int) -> Decision:
        """The first answer to a slot that is reported again. Refuses a report that differs from the first."""
        if not (past := next((p for p in reversed(self) if p.logged.report.slot == placed.slot), None)):
            raise refusals.slot_too_old(placed.number, last_number)
        with suppress(Refusal):
            cell, given = past.context.cell, parsed.request.states
            named = map(str, given if isinstance(given, dict) and cell.spec.template else ())
            absent = [arm for arm in named if arm not in cell.position]
            now, then = (
                resolve(parsed, placed, past.context, absent).report.arrays(),
                past.logged.report.arrays(),
            )
            if now.keys() == then.keys() and all(
                np.array_equal(now[n], then[n], equal_nan=True) for n in now
            ):
                return past.answer()
        raise refusals.slot_conflict(placed.number, last_number)

    def history(self, report: Report, serials: Ints) -> list[Logged]:
        first, slots = first_needed(report), []
        for past in takewhile(lambda past: past.logged.report.slot >= first, reversed(self)):
            logged = past.logged
            slots.append(
                logged if past.serials is serials else logged.rearranged(places_among(serials, past.serials))
            )
        return slots[::-1]
