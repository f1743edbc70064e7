"""What the link's kernels work on, besides the step's own arrays."""

from typing import Any, NamedTuple

from slotwise_solver.core.arrays import Bools, Floats
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.cells.link import Links, LinkTerms
from slotwise_solver.core.memory import Memory
from slotwise_solver.core.records import Rows, Runs
from slotwise_solver.engine.step.link.state import Answers, Change, History, Outlook, Predicted, Reports


class LinkArrays(NamedTuple):
    terms: Rows[LinkTerms]  # [1]
    needs: Floats
    amplitudes: Floats
    most_levels: int
    one_block: Bools  # [N]: whether its coding is worst-unit
    reports: Runs[Reports]
    answers: Runs[Answers]
    outlooks: Runs[Outlook]
    changes: Any  # [R, N, KEPT] of `Change`
    histories: Any  # [H, R, N] of `History`
    predicted: Any  # [R, N, H] of `Predicted`


def lay_over(cell: Cell, links: Links, memory: Memory) -> LinkArrays:
    histories = memory.stacked(History, cell.resources)
    memory[Reports]["reports"] *= histories["reported"].any(axis=0)  # after a change of all the resources
    memory[Reports]["in_a_row"] *= memory[Reports]["reports"] > 0
    return LinkArrays(
        terms=links.terms,
        needs=links.needs,
        amplitudes=links.amplitudes,
        most_levels=int(cell.states.sizes.max()),
        one_block=cell.per_arm(lambda cohort: getattr(cohort.model.kind, "coding", "") == "worst-unit") > 0,
        reports=memory.only_if(True, Reports),
        answers=memory.only_if(True, Answers),
        outlooks=memory.only_if(True, Outlook),
        changes=memory[Change],
        histories=histories,
        predicted=Predicted.zeros(*memory.shape, len(cell.resources)),
    )
