"""The load of the whole cell and of each slice: as running means, and as sums over the present second.

These are kept apart from the flows' own means, which cover different times when flows join and leave.
"""

from typing import NamedTuple

import numpy as np

from slotwise_solver.core.arrays import Floats
from slotwise_solver.core.bundles import bundle
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.cells.slices import Member, members_of
from slotwise_solver.core.cells.terms import ArmTerms
from slotwise_solver.core.context import SlotContext
from slotwise_solver.core.jit import kernel, leaf
from slotwise_solver.core.means import ratio
from slotwise_solver.core.memory import Memory
from slotwise_solver.core.records import Rows, Runs, State
from slotwise_solver.core.running import late_weight, toward
from slotwise_solver.core.state import Clock, Outcome, SliceUse
from slotwise_solver.radio.records import LastBid

# A slice is short if it has under this part of its floor, although it wanted more for this part of the time.
_KEPT, _MOSTLY = 0.95, 0.9


class Load(State):
    """Of all the flows together. Capacity is in fractions of a slot's, and rates are in Mbit/s."""

    per_cell = True

    load_span: float  # The slots that the running means cover.
    load_rate: float
    load_units: float
    load_offered: float
    second_slots: int  # This and the rest are sums over the present second of the cell's clock.
    second_rate: float
    second_units: float
    second_offered: float


class SliceLoad(State):
    """One record for each slice, in fractions of a slot's capacity. All but the last are running means."""

    slice_used: float
    slice_offered: float
    slice_wanting: float  # What was offered in the slots in which it wanted more, or had its floor.
    second_used: float


class _Arrays(NamedTuple):
    terms: Rows[ArmTerms]
    members: Rows[Member]
    floors: Floats  # [K]; NaN for none.
    longest_span: float
    clock: Rows[Clock]
    outcomes: Runs[Outcome]
    last_bids: Runs[LastBid]
    uses: Runs[SliceUse]
    loads: Rows[Load]
    slice_loads: Runs[SliceLoad]


def window(cell: Cell) -> float:
    """The slots that the recent figures are over. Their running means have half of it as time constant."""
    return float(cell.spec.window or cell.second)


def _arrays(context: SlotContext) -> _Arrays:
    cell, memory = context.cell, context.memory
    return bundle(
        _Arrays(
            terms=cell.terms,
            members=members_of(cell.slices),
            floors=cell.slices.least if cell.slices else np.empty(0),
            longest_span=max(window(cell) / 2, 1.0),
            clock=memory[Clock],
            outcomes=context.outcomes,
            last_bids=memory.only_if(cell.flows, LastBid),
            uses=context.slice_uses,
            loads=memory[Load],
            slice_loads=context.slices.runs(SliceLoad),
        )
    )


def enter(context: SlotContext) -> None:
    """Add the slot that the ledger has just entered."""
    if context.cell.flows or context.cell.slices:
        _enter(context.once(_arrays))


def revise(context: SlotContext, old: Runs[Outcome], new: Runs[Outcome], age: int) -> None:
    """Correct a slot that was entered as `old`, `age` slots ago, and was really as `new`."""
    if context.cell.flows or context.cell.slices:
        _revise(context.once(_arrays), old, new, age)


@kernel
def _enter(s: _Arrays) -> None:
    terms = s.terms
    for run in range(len(s.loads)):
        load, clock, outcomes, rate, units = s.loads[run], s.clock[run], s.outcomes[run], 0.0, 0.0
        for n in range(len(terms)):
            if terms[n].is_flow:
                rate, units = rate + outcomes[n].reward, units + outcomes[n].units
        load.load_span = min(load.load_span + clock.passed, s.longest_span)
        weight, each = clock.passed / load.load_span, 1 / clock.passed
        load.load_rate = toward(load.load_rate, rate * each, weight)
        load.load_units = toward(load.load_units, units * each, weight)
        load.load_offered = toward(load.load_offered, clock.offered * each, weight)
        if len(s.last_bids):  # Only a cell with flows has a history, which empties these sums.
            load.second_slots += clock.passed
            load.second_rate, load.second_units = load.second_rate + rate, load.second_units + units
            load.second_offered += clock.offered
        if len(s.floors):
            _enter_slices(s, run, weight)


@leaf
def _enter_slices(s: _Arrays, run: int, weight: float) -> None:
    members, outcomes, clock = s.members, s.outcomes[run], s.clock[run]
    wanting, each = np.zeros(len(s.floors), np.bool_), 1 / clock.passed
    for n in range(len(members)):
        last = outcomes[n]
        if members[n].slice >= 0 and last.usable and not last.drained:
            room = s.last_bids[run][n].room if s.terms[n].is_flow else 1.0
            wanting[members[n].slice] |= last.units < room * (1 - 1e-9)
    for k in range(len(s.floors)):
        own, used = s.slice_loads[run][k], s.uses[run][k].last_used
        counts = wanting[k] or used >= s.floors[k] * clock.offered
        own.slice_used = toward(own.slice_used, used * each, weight)
        own.slice_offered = toward(own.slice_offered, clock.offered * each, weight)
        own.slice_wanting = toward(own.slice_wanting, counts * clock.offered * each, weight)
        own.second_used += used * (len(s.last_bids) > 0)


@kernel
def _revise(s: _Arrays, old: Runs[Outcome], new: Runs[Outcome], age: int) -> None:
    load = s.loads[0]
    weight = late_weight(load.load_span, s.longest_span, age)
    for n in range(len(s.terms)):
        rate, units = new[0][n].reward - old[0][n].reward, new[0][n].units - old[0][n].units
        if s.terms[n].is_flow:
            load.load_rate, load.load_units = load.load_rate + weight * rate, load.load_units + weight * units
            load.second_rate, load.second_units = load.second_rate + rate, load.second_units + units
        if len(s.members) and s.members[n].slice >= 0:
            own, used = s.slice_loads[0][s.members[n].slice], units * s.members[n].part
            own.slice_used += weight * used
            own.second_used += used * (len(s.last_bids) > 0)


def of_slices(cell: Cell, memory: Memory) -> Rows[SliceLoad]:
    return memory.group("slices", cell.slices.names if cell.slices else ())[SliceLoad]


class RecentLoad(NamedTuple):
    """The first run's running means, as the cell's view has them. NaN stands for nothing to average."""

    rate: float
    airtime: float
    slice_airtime: Floats  # [K]
    slices_short: list[str]

    @classmethod
    def of(cls, cell: Cell, memory: Memory) -> "RecentLoad":
        rate = airtime = np.nan
        if cell.flows:
            load = memory[Load]
            rate = max(load["load_rate"].item(), 0.0)
            airtime = part(load["load_units"], load["load_offered"] * cell.most_units).item()
            airtime = airtime if load["load_span"].item() else 0.0
        if not cell.slices:
            return cls(rate, airtime, np.empty(0), [])
        slices = of_slices(cell, memory)
        used, wanting = (
            part(slices[name], slices["slice_offered"])[0] for name in ("slice_used", "slice_wanting")
        )
        is_short = (used < _KEPT * cell.slices.least) & (wanting > _MOSTLY)
        return cls(rate, airtime, used, [cell.slices.names[k] for k in np.flatnonzero(is_short)])


def part(used: Floats, offered: Floats) -> Floats:
    """used / offered, within 0 and 1: rounding and late corrections may leave it just outside."""
    within: Floats = np.minimum(np.maximum(ratio(used, offered), 0.0), 1.0)
    return within
