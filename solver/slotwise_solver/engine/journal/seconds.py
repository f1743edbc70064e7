"""Closing a second of the cell's clock: its sums become figures, and start again from 0."""

import time

import numpy as np

from slotwise_solver.core.arrays import Floats, Ints
from slotwise_solver.core.cells.flows import Flows
from slotwise_solver.core.means import ratio
from slotwise_solver.core.memory import Memory
from slotwise_solver.engine import load
from slotwise_solver.engine.journal.notes import MOST_FLOWS, CellSecond, FlowsSecond
from slotwise_solver.engine.live_plan import LivePlan
from slotwise_solver.engine.load import Load
from slotwise_solver.engine.trouble import Trouble
from slotwise_solver.radio.records import Batch, Queue, Tally


def has_ended(flows: Flows, last_slot: int, slot: int) -> bool:
    """Whether the two slots lie in different seconds of the cell's clock, which starts at slot 0."""
    slots = max(round(1000 / flows.slot_ms), 1)
    return slot // slots != last_slot // slots


def close(plan: LivePlan, memory: Memory, serials: Ints) -> tuple[CellSecond, FlowsSecond]:
    cell, sums, slices = plan.cell, memory[Load], load.of_slices(plan.cell, memory)
    assert cell.flows
    assert memory.slot is not None
    slots, offered = max(sums["second_slots"].item(), 1), sums["second_offered"]
    when = round(time.time(), 3), memory.slot, round(slots * cell.slot_ms / 1000, 6)
    parts = load.part(np.append(sums["second_units"] / cell.most_units, slices["second_used"]), offered)
    airtime, *by_slice = (None if np.isnan(each) else each for each in parts.tolist())
    whole = CellSecond(
        *when,
        rate=max(sums["second_rate"].item(), 0.0) / slots,
        airtime=airtime,
        slice_airtime=dict(zip(cell.spec.slices or (), by_slice, strict=True)),
        active_flows=int(np.count_nonzero(memory[Tally]["tally_reports"])),
        **Trouble(plan, memory).counts(),
    )
    kept = np.flatnonzero(cell.flows.is_flow)[:MOST_FLOWS]
    figures = _flow_figures(cell.flows, memory, slots, offered * cell.most_units)[kept]
    each = FlowsSecond(
        *when, serials[kept].astype("<i8").tobytes(), np.minimum(figures, 1e38).astype("<f4").tobytes()
    )
    memory[Tally][0] = slices["second_used"] = 0
    for name in ("second_slots", "second_rate", "second_units", "second_offered"):
        sums[name] = 0
    return whole, each


def _flow_figures(flows: Flows, memory: Memory, slots: int, offered_units: Floats) -> Floats:
    """[N, `FLOW_FIGURES`]. A flow that sent nothing, while its data was overdue, has 0 in time."""
    tally, deadlines = memory[Tally], flows.terms["deadline_ms"]
    is_overdue = memory[Batch]["batch_age"][..., 0] * flows.slot_ms > deadlines
    due = np.maximum(tally["tally_sent"] + tally["tally_dropped"], is_overdue)
    columns = (
        np.maximum(tally["tally_rate"], 0.0) / slots,
        load.part(tally["tally_units"], offered_units),
        ratio(tally["tally_level"], tally["tally_reports"]),
        np.where(memory[Queue]["queued"] > 0, tally["tally_backlog"] / slots, np.nan),
        np.where(deadlines > 0, load.part(tally["tally_timely"], due), np.nan),
        ratio(tally["tally_age"], tally["tally_sent"]) * flows.slot_ms,
    )
    return np.concatenate(columns).T
