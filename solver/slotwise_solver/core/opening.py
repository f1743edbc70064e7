"""Opening a slot: each arm's state becomes its row in the tables, and the limits are the cell's own again."""

from typing import NamedTuple

import numpy as np

from slotwise_solver.core.arrays import Bools, Ints
from slotwise_solver.core.bundles import bundle
from slotwise_solver.core.cells.states import row_of
from slotwise_solver.core.cells.terms import ArmTerms
from slotwise_solver.core.context import SlotContext
from slotwise_solver.core.jit import kernel
from slotwise_solver.core.records import Rows, Runs
from slotwise_solver.core.state import Belief, Candidate, Clock, Ledger, SlotLimits

_NO_LIMIT = 2**62


class _Arrays(NamedTuple):
    terms: Rows[ArmTerms]
    usable: Bools  # [rows]
    full_capacities: Ints
    max_grants: int
    beliefs: Runs[Belief]
    clock: Rows[Clock]
    ledger: Runs[Ledger]
    arms: Runs[Candidate]
    capacities: Ints
    limits: SlotLimits


def arrays(context: SlotContext) -> _Arrays:
    cell, memory = context.cell, context.memory
    return bundle(
        _Arrays(
            terms=cell.terms,
            usable=cell.states.usable,
            full_capacities=cell.access.capacities,
            max_grants=cell.spec.max_grants or _NO_LIMIT,
            beliefs=memory.only_if(cell.states.hidden, Belief),
            clock=memory[Clock],
            ledger=memory.runs(Ledger),
            arms=context.arms,
            capacities=context.capacities,
            limits=context.limits[0],
        )
    )


@kernel
def open_slot(s: _Arrays, states: Ints) -> None:
    """`states` is [R, N], and negative for an absent arm."""
    s.limits.max_grants, s.limits.part = s.max_grants, 1.0
    for h in range(len(s.capacities)):
        s.capacities[h] = s.full_capacities[h]
    terms, usable, believed = s.terms, s.usable, s.beliefs
    for run in range(len(states)):
        arms, ledger = s.arms[run], s.ledger[run]
        for n in range(len(terms)):
            arm, state = arms[n], states[run, n]
            arm.row, arm.beyond = row_of(terms[n], state, believed[run][n].belief if terms[n].hidden else 0.0)
            arm.available, arm.usable, ledger[n].state = state >= 0, usable[arm.row], state + 1
            arm.due, arm.urgency = np.inf, 0.0


@kernel
def note_capacity(s: _Arrays) -> None:
    """Tell the clock how much of the capacity the report's limits withhold."""
    offered, whole = 0, 0
    for h in range(len(s.capacities)):
        offered, whole = offered + s.capacities[h], whole + s.full_capacities[h]
    for run in range(len(s.clock)):
        s.clock[run].withholding = 1 - s.limits.part * offered / max(whole, 1)
