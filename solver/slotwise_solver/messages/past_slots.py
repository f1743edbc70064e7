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
from slotwise_solver.step.memory import Report


class Past(NamedTuple):
    """Thousands are kept, so it has no more than it needs.

    Attributes:
        serials: They number the arms, and no two ever share one.
        explained: The whole decision, if its reply had the scores.
    """

    standing: tuple[Cell, int | None, str, frozenset[str]]
    serials: Ints
    logged: Logged
    served: decisions.Served
    heading: tuple[int, str, int]
    explained: Decision | None
    skipped: dict[str, str] | None

    def answer(self) -> Answer:
        (cell, _, _, _), _, logged, served, (number, policy, version), explained, skipped = self
        scores = explained and decisions.explanation(cell, logged.report, explained)
        assignments, grants = served.named(cell)
        return Answer(number, assignments, policy, version, scores, grants, skipped and dict(skipped))


class PastSlots(deque[Past]):
    def sized_for(self, cell: Cell) -> "PastSlots":
        length = log_length(cell.spec, 16 * len(cell.ids) * (1 + len(cell.resources)))
        return self if length == self.maxlen else PastSlots(self, length)

    def repeat(self, told: Told, placed: Placed, last_number: int) -> Answer:
        if (
            past := next((past for past in reversed(self) if past.logged.report.slot == placed.slot), None)
        ) is None:
            raise refusals.slot_too_old(placed.number, last_number)
        with suppress(Refusal):
            standing, given = Standing(*past.standing), told.request.states
            absent = [
                arm
                for arm in map(str, given.given if given else ())
                if standing.cell.spec.template and arm not in standing.cell.position
            ]
            now, then = resolve(told, placed, standing, absent).report.arrays(), past.logged.report.arrays()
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
