"""The log of past slots, and the merging of late feedback into the slots that it describes."""

from collections.abc import Sequence

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from slotwise_solver.core.arrays import Ints
from slotwise_solver.core.memory import Columns, Memory
from slotwise_solver.core.report import UNAVAILABLE, Report
from slotwise_solver.core.state import Totals

MOST_LATE = 2048
"""How many slots back feedback may reach. A geostationary satellite's acks take about 600 ms."""
MOST_REPLAYED = 64
"""How many slots are replayed after late feedback, to filter a hidden channel's beliefs or to count waits."""


class Logged(Struct, frozen=True, gc=False):
    """One entry of the log: a decided slot of one run.

    Attributes:
        kept: The columns of the memory that are needed, besides the report and the actions, to enter the slot
            again. A column `belief@SLOT` has the beliefs of an earlier slot, as late feedback corrected them.
        version: That of the plan that decided; 0 if it is not known.
    """

    report: Report
    actions: Ints
    kept: Columns
    version: int = 0

    def rearranged(self, sources: Ints) -> "Logged":
        """This entry for a roster whose arm n was arm sources[n]. An arm with source -1 is unavailable."""
        old, states = self.report, np.append(self.report.states, UNAVAILABLE)[sources]
        late = tuple((slot, feedback.rearranged(sources)) for slot, feedback in old.late)
        report = Report(old.slot, states, old.feedback.rearranged(sources), late=late)
        kept = {name: np.append(column, 0)[sources] for name, column in self.kept.items()}
        return Logged(report, np.append(self.actions, 0)[sources], kept, self.version)

    def waiting(self) -> Memory:
        """A memory in which this slot is pending, and which has no earlier history."""
        columns = {"state": self.report.states + 1, "action": self.actions, **self.kept}
        return Memory(len(self.actions), 1, self.report.slot, columns)


def places_among(wanted: Ints, serials: Ints) -> Ints:
    """The index of each `wanted` serial number in the sorted `serials`, or -1 if it is missing."""
    return np.where(np.isin(wanted, serials), np.searchsorted(serials, wanted), -1)


def folded(slots: Sequence[Logged]) -> list[Logged]:
    """The log as if all feedback had been on time: each value moves to the report that follows its slot."""
    whole, places = list(slots), {logged.report.slot: place for place, logged in enumerate(slots)}
    for logged in slots:
        for slot, feedback in logged.report.late:
            if slot in places:
                after = whole[places[slot] + 1]
                report = replace(after.report, feedback=after.report.feedback.amended(feedback))
                whole[places[slot] + 1] = replace(after, report=report)
        for name, column in logged.kept.items():
            name, _, number = name.partition("@")
            if number and (place := places.get(int(number))) is not None:
                whole[place] = replace(whole[place], kept=whole[place].kept | {name: column})
    return whole


def complete(slots: Sequence[Logged], memory: Memory, most: int = MOST_LATE) -> list[Logged]:
    """The `folded` log without its newest slots, on which late feedback may still come."""
    lag = min(memory[Totals]["lateness"].item(), most)
    return folded(slots)[: max(len(slots) - lag, 1)] if lag else list(slots)


def first_needed(report: Report) -> int:
    """The oldest slot that `late.revise` needs from the log. A late `applied` needs more, to count waits."""
    return max(min(slot - MOST_REPLAYED * (late.applied is not None) for slot, late in report.late), 0)


def unplaced(report: Report, history: Sequence[Logged]) -> int:
    """How many late values describe a slot that the log does not have."""
    slots = {logged.report.slot for logged in history}
    parts = (part for slot, late in report.late if slot not in slots for part in late.given().values())
    return sum(int(np.count_nonzero(p > 0 if p.dtype == np.int64 else ~np.isnan(p))) for p in parts)
