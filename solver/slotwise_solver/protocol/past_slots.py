"""The slots that a `Scheduler` remembers, to answer a repeat and to place late feedback."""

from collections import deque
from contextlib import suppress
from itertools import takewhile

import numpy as np
from msgspec import Struct

from slotwise_solver.core.arrays import Ints
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.cells.limits import log_length
from slotwise_solver.core.errors import Refusal
from slotwise_solver.core.history import Logged, first_needed, places_among
from slotwise_solver.core.report import Report
from slotwise_solver.engine.step import Decision
from slotwise_solver.protocol import decisions, refusals
from slotwise_solver.protocol.client_types import Answer
from slotwise_solver.protocol.numbering import Placed
from slotwise_solver.protocol.parsing import Parsed
from slotwise_solver.protocol.reading import Context, resolve


class Past(Struct, gc=False):
    """One remembered slot. Thousands are kept, so it is small and not tracked by the garbage collector.

    Attributes:
        explained: The whole decision, if its reply had the scores.
    """

    context: Context
    serials: Ints
    logged: Logged
    served: decisions.Assignments
    number: int
    policy: str
    version: int
    explained: Decision | None
    skipped: dict[str, str] | None

    def answer(self) -> Answer:
        cell, skipped = self.context.cell, self.skipped and dict(self.skipped)
        scores = decisions.explanation(cell, self.logged.report, self.explained) if self.explained else None
        assignments, grants = self.served.named(cell)
        levels = self.served.named_levels(cell)
        return Answer(self.number, assignments, self.policy, self.version, scores, grants, skipped, levels)


class PastSlots(deque[Past]):
    def sized_for(self, cell: Cell) -> "PastSlots":
        length = log_length(cell.spec, 16 * len(cell.ids) * (1 + len(cell.resources)))
        return self if length == self.maxlen else PastSlots(self, length)

    def repeat(self, parsed: Parsed, placed: Placed, last_number: int) -> Answer:
        """The first answer to a slot that is reported again. Refuses a report that differs from the first."""
        if not (past := next((p for p in reversed(self) if p.logged.report.slot == placed.slot), None)):
            raise refusals.slot_too_old(placed.number, last_number)
        with suppress(Refusal):
            cell, given = past.context.cell, parsed.request.states
            named = map(str, given if given and cell.spec.template else ())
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
