"""Applies a stored change of arms to a process's copy of a cell, and turns a slot's joins into a change."""

from dataclasses import replace

import numpy as np

from slotwise_service.store import formats
from slotwise_service.store.change import Change
from slotwise_service.store.head import Head
from slotwise_service.store.snapshot import Snapshot
from slotwise_solver.core.arrays import Ints
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.cells.limits import cell_size
from slotwise_solver.engine.plans import carry_over
from slotwise_solver.protocol.slot import Slot


def snapshot_after(snapshot: Snapshot, change: Change) -> Snapshot:
    """Return the snapshot with the arms and setup token of `change`. A refresh then loads the rest."""
    head = snapshot.head.model_copy(update={"setup": change.outcome["setup"], "revision": ""})
    cell, serials = arms_after(snapshot, change)
    return replace(snapshot, head=head, cell=cell, plan=carry_over(snapshot.plan, cell), serials=serials)


def arms_after(snapshot: Snapshot, change: Change) -> tuple[Cell, Ints]:
    """Return the cell with the arms of `change`, and their serial numbers."""
    members = snapshot.cell.members
    serials = dict(zip(snapshot.cell.ids, snapshot.serials.tolist(), strict=True))
    for arm, written in change.arms.items():
        if written:
            serials[arm], members[arm] = written
        else:
            del serials[arm], members[arm]
    return snapshot.cell.with_arms(members), np.fromiter(serials.values(), np.int64, len(serials))


def change_of(head: Head, slot: Slot) -> Change | None:
    """Return the joins, expiries, new epoch and skipped entries of a slot, if it has any."""
    cell, placed, skipped = slot.context.cell, slot.placed, slot.reading.skipped
    if not (slot.joined or slot.expired or skipped or placed.epochs is not head.controller_epochs):
        return None
    change = Change(head, by_slots=True)
    if slot.joined:
        change.add_arms(dict.fromkeys(slot.joined, cell.cohorts[cell.cohort_of[-1]]))
        change.weigh(cell_size(cell.spec, cell.cohorts))
    places = {arm: cell.position[arm] for arm in slot.expired}
    change.remove_arms(
        {
            arm: formats.arm_record(slot.serials[n], cell.cohorts[cell.cohort_of[n]].key)
            for arm, n in places.items()
        }
    )
    if placed.epochs is not head.controller_epochs:
        change.start_epoch(placed.epochs)
    if skipped:
        last_cause = next(reversed(skipped.values()))
        change.note({"skipped_entries": head.skipped_entries + len(skipped), "last_skipped": last_cause})
    return change
