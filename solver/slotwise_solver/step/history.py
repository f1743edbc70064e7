"""Past slots as the log has them, and how feedback that came late finds its place among them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from slotwise_solver.base.arrays import Ints
from slotwise_solver.cells.cell import Cell
from slotwise_solver.step.memory import UNAVAILABLE, Columns, Memory, Report

MOST_LATE = 64
"""How many slots back feedback may reach."""


class Logged(NamedTuple):
    """A decided slot.

    Attributes:
        kept: From `worth_keeping`, and as `belief@SLOT` the earlier beliefs that its late feedback changed.
    """

    report: Report
    actions: Ints
    kept: Columns

    def rearranged(self, sources: Ints) -> "Logged":
        """For a roster whose arm n was arm sources[n]. Where that is -1, the arm was unavailable."""
        old = self.report
        late = tuple((slot, feedback.rearranged(sources)) for slot, feedback in old.late)
        report = Report(
            old.slot, np.append(old.states, UNAVAILABLE)[sources], old.feedback.rearranged(sources), late=late
        )
        kept = {name: np.append(column, 0)[sources] for name, column in self.kept.items()}
        return Logged(report, np.append(self.actions, 0)[sources], kept)

    def waiting(self) -> Memory:
        """What settling this slot reads of the memory."""
        columns = {"state": self.report.states + 1, "action": self.actions, **self.kept}
        return Memory(self.actions.shape, self.report.slot, columns)


def worth_keeping(cell: Cell, memory: Memory) -> Columns:
    """What settling the slot again would need besides its report and actions. Most cells have nothing."""
    kept = {name: memory[name] for name in ("belief", "belief_origin")} if cell.states.hidden else {}
    if cell.flows:  # copies, since a row of a block would keep all of it
        kept["units"], kept["carried"] = memory["units"].copy(), memory["carried"].copy()
    return kept


def places_among(wanted: Ints, serials: Ints) -> Ints:
    """Where each wanted serial number is among `serials`, which rise; -1 if it is not."""
    return np.where(np.isin(wanted, serials), np.searchsorted(serials, wanted), -1)


def folded(slots: Sequence[Logged]) -> list[Logged]:
    """As if all feedback had come on time: with the report that follows its slot."""
    whole, places = list(slots), {logged.report.slot: place for place, logged in enumerate(slots)}
    for logged in slots:
        for slot, feedback in logged.report.late:
            if slot in places:
                after = whole[places[slot] + 1]
                report = after.report._replace(feedback=after.report.feedback.amended(feedback))
                whole[places[slot] + 1] = after._replace(report=report)
        for name, column in logged.kept.items():
            name, _, number = name.partition("@")
            if number and (place := places.get(int(number))) is not None:
                whole[place] = whole[place]._replace(kept=whole[place].kept | {name: column})
    return whole


def complete(slots: Sequence[Logged], memory: Memory, most: int = MOST_LATE) -> list[Logged]:
    """Folded, and without the last few, on which this cell's controller may still send feedback."""
    lag = min(int(memory.total("lateness")), most)
    return folded(slots)[: max(len(slots) - lag, 1)] if lag else list(slots)


def first_needed(report: Report) -> int:
    """The slot from which `late.revise` wants the log. To count waits again, it looks further back."""
    return max(min(slot - MOST_LATE * (told.applied is not None) for slot, told in report.late), 0)


def unplaced(report: Report, history: Sequence[Logged]) -> int:
    """How many late values describe a slot that the log does not have."""
    slots = {logged.report.slot for logged in history}
    parts = (part for slot, told in report.late if slot not in slots for part in told if part is not None)
    return sum(
        int(np.count_nonzero(part > 0 if part.dtype == np.int64 else ~np.isnan(part))) for part in parts
    )
