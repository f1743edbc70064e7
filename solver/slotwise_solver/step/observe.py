"""The first part of the step: settle the previous slot, whose feedback has come."""

from slotwise_solver.cells.cell import Cell
from slotwise_solver.step import fairness, ledger, slicing
from slotwise_solver.step.ledger import Outcome
from slotwise_solver.step.memory import Feedback, Memory


def observe(cell: Cell, memory: Memory, feedback: Feedback) -> tuple[Outcome, Memory]:
    outcome = ledger.last_outcome(cell, memory, feedback)
    return outcome, settle(cell, memory, outcome)


def settle(cell: Cell, memory: Memory, outcome: Outcome) -> Memory:
    memory = ledger.close_slot(memory, outcome)
    if cell.flows:  # `served` counts a whole slot, and a flow has had only its part of one
        unused = (outcome.actions > 0) - outcome.units / cell.flows.units
        memory = memory.updated({"unused": memory["unused"] + unused})
    if cell.objective:
        memory = fairness.remember(cell.objective, memory, outcome)
    if cell.slices:
        memory = slicing.remember(cell.slices, memory, outcome)
    return memory
