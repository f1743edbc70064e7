"""The slots that a `Scheduler` remembers, to answer a repeat and to place late feedback."""

from collections import deque
from contextlib import suppress
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from slotwise_solver.base.arrays import Ints
from slotwise_solver.base.errors import Refusal
from slotwise_solver.cells.cell import Cell
from slotwise_solver.cells.limits import log_length
from slotwise_solver.messages import decisions, refusals
from slotwise_solver.messages.client_types import Answer
from slotwise_solver.messages.numbering import Placed
from slotwise_solver.messages.reading import Standing, resolve
from slotwise_solver.messages.salvage import Told
from slotwise_solver.step.decision import Decision
from slotwise_solver.step.history import Logged, first_needed, places_among
from slotwise_solver.step.memory import Columns, Report


class Past(NamedTuple):
    """`serials` number the arms, and no two ever share one."""

    standing: tuple[Cell, int | None, str, frozenset[str]]
    serials: Ints
    report: Report
    decision: Decision
    kept: Columns
    number: int
    policy: str
    version: int
    explain: bool
    skipped: dict[str, str] | None

    def answer(self) -> Answer:
        (cell, _, _, _), _, report, decision, _, number, policy, version, explain, skipped = self
        explained = decisions.explanation(cell, report, decision) if explain else None
        served, grants = decisions.assignments(cell, decision), decisions.grants(cell, decision)
        return Answer(number, served, policy, version, explained, grants, skipped and dict(skipped))


class PastSlots(deque[Past]):
    def sized_for(self, cell: Cell) -> "PastSlots":
        length = log_length(cell.spec, 16 * len(cell.ids) * (1 + len(cell.resources)))
        return self if length == self.maxlen else PastSlots(self, length)

    def repeat(self, told: Told, placed: Placed, last_number: int) -> Answer:
        if (past := next((past for past in reversed(self) if past.report.slot == placed.slot), None)) is None:
            raise refusals.slot_too_old(placed.number, last_number)
        with suppress(Refusal):
            standing, given = Standing(*past.standing), told.request.states
            absent = [
                arm
                for arm in map(str, given.given if given else ())
                if standing.cell.spec.template and arm not in standing.cell.position
            ]
            now, then = resolve(told, placed, standing, absent).report.arrays(), past.report.arrays()
            if now.keys() == then.keys() and all(
                np.array_equal(now[n], then[n], equal_nan=True) for n in now
            ):
                return past.answer()
        raise refusals.slot_conflict(placed.number, last_number)

    def history(self, report: Report, serials: Ints) -> list[Logged]:
        first, slots = first_needed(report), []
        for past in takewhile(lambda past: past.report.slot >= first, reversed(self)):
            logged = Logged(past.report, past.decision.actions, past.kept)
            slots.append(
                logged if past.serials is serials else logged.rearranged(places_among(serials, past.serials))
            )
        return slots[::-1]
