"""Turns a holder's batch into one change of the stored cell: its arms, its log, its memory and its trend.

The holder's arms may be a second behind the cell's. An arm that the holder does not know yet starts with
empty statistics, and the holder's data on an arm that has been removed is dropped.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from slotwise_service.store import formats, log_gauge, trend
from slotwise_service.store.change import Change
from slotwise_service.store.head import token
from slotwise_service.store.slot_log import LogEntry
from slotwise_service.store.snapshot import Snapshot
from slotwise_solver.attachment.batches import KEPT, Batch
from slotwise_solver.attachment.checks import check_fit
from slotwise_solver.core.arrays import Ints
from slotwise_solver.core.cells.cell import template_cell
from slotwise_solver.core.cells.limits import cell_size, log_length
from slotwise_solver.core.errors import Refusal
from slotwise_solver.protocol.membership import with_joins
from slotwise_solver.protocol.packing.arrays import pack
from slotwise_solver.protocol.packing.memory import pack_memory, unpack_memory


class BatchChange(NamedTuple):
    """The change adds `slots` to the cell's count. The holder has `dropped` some, which the log will lack."""

    change: Change
    slots: int = 0
    dropped: int = 0


def change_of(snapshot: Snapshot, batch: Batch) -> BatchChange:
    """The change is empty if the cell already has all the batch's slots."""
    head, progress, change = snapshot.head, batch.progress, Change(snapshot.head)
    last = -1 if head.last_slot is None else head.last_slot
    if not progress or batch.chunks[-1].slots[-1] <= last:
        return BatchChange(change)
    known, serials = _change_arms(snapshot, batch, change)
    entries = list(_entries(snapshot, batch, known, last))
    if (dropped := progress.slots - head.slots - len(entries)) < 0:
        raise Refusal("batch: its count of slots is too low for those that it brings")
    revision, length = token(), log_length(head.spec)
    for slot, entry in entries[-length:]:
        change.add("XADD", "log", "MAXLEN", length, f"{slot}-1", "revision", revision, *entry.flat())
    filled, ends = log_gauge.gauge(head, ((slot, sum(map(len, entry))) for slot, entry in entries))
    log_gauge.trim(change, ends)
    memory = unpack_memory(progress.memory, snapshot.cell, _places(batch.ids, known, serials))
    change.add("SET", "memory", pack_memory(memory, serials))
    change.add("HDEL", "head", "memory")  # where format 1 kept it
    if progress.slots // trend.EVERY > head.slots // trend.EVERY:
        memory = unpack_memory(progress.memory, snapshot.cell, _places(batch.ids, known, snapshot.serials))
        change.add("RPUSH", "trend", trend.Point.of(snapshot.plan, memory).packed())
        change.add("LTRIM", "trend", -trend.LENGTH, -1)
    change.start_epoch(progress.epochs)
    counts = {"slots": progress.slots, "holder_dropped": head.holder_dropped + dropped}
    change.note(counts | {"revision": revision, "last_slot": entries[-1][0], "log_filled": filled})
    if progress.last_skipped:
        change.note({"skipped_entries": progress.skipped_entries, "last_skipped": progress.last_skipped})
    return BatchChange(change, progress.slots - head.slots, dropped)


def _change_arms(snapshot: Snapshot, batch: Batch, change: Change) -> tuple[dict[str, int], Ints]:
    """Add the joins and expiries. Return the serials of the arms that the holder knows, and of all arms."""
    cell, joined = snapshot.cell, set(batch.joined)
    serials = dict(zip(cell.ids, snapshot.serials.tolist(), strict=True))
    left = {arm: cell.cohorts[cell.cohort_of[cell.position[arm]]] for arm in batch.left if arm in serials}
    if left and batch.setup != snapshot.head.setup:  # one may have been registered or replaced meanwhile
        template = template_cell(cell.spec).cohorts[0].key if cell.spec.template else None
        left = {arm: cohort for arm, cohort in left.items() if cohort.key == template}
    change.add("DEL", "departed")
    change.remove_arms(
        {arm: formats.arm_record(serials.pop(arm), cohort.key) for arm, cohort in left.items()}
    )
    if new_ids := [arm for arm in batch.joined if arm not in serials]:
        staying = cell.with_arms({arm: cohort for arm, cohort in cell.members.items() if arm not in left})
        grown = with_joins(staying, new_ids)
        new = {arm: cohort for arm, cohort in grown.members.items() if arm not in serials}
        change.add_arms(new)
        change.weigh(cell_size(grown.spec, grown.cohorts))
        serials |= {arm: serial for serial, arm in enumerate(new, snapshot.head.next_serial)}
    assert batch.progress
    gone = {*batch.progress.departed, *batch.ids} - serials.keys()  # feedback may still name them
    change.add_each("SADD", "departed", list(gone))
    known = {arm: serial for arm, serial in serials.items() if serial < batch.next_serial or arm in joined}
    return known, np.fromiter(serials.values(), np.int64, len(serials))


def _places(ids: list[str], known: dict[str, int], serials: Ints) -> Ints:
    """Return the index in `ids` of the arm with each serial number, or -1 if it is not there."""
    places = {known[arm]: place for place, arm in enumerate(ids) if arm in known}
    return np.array([places.get(serial, -1) for serial in serials.tolist()], np.int64)


def _entries(
    snapshot: Snapshot, batch: Batch, known: dict[str, int], last: int
) -> Iterator[tuple[int, LogEntry]]:
    """Yield a log entry for each slot after `last`. It has no digest or reply, as there was no request."""
    for chunk in batch.chunks:
        if chunk.setup == snapshot.head.setup:
            check_fit(chunk, snapshot.cell)
        serials = np.array(sorted(known[arm] for arm in chunk.ids if arm in known), np.int64)
        versions = dict(zip(chunk.slots, chunk.versions, strict=False))
        for slot, columns in zip(chunk.slots, chunk.by_slot(_places(chunk.ids, known, serials)), strict=True):
            if slot > last:
                kept = {
                    name.removeprefix(KEPT): columns.pop(name)
                    for name in list(columns)
                    if name.startswith(KEPT)
                }
                actions = columns.pop("action")
                report = pack(None, columns | {"serial": serials, "state": columns["state"].astype(np.int16)})
                yield slot, LogEntry.of(b"", report, b"", actions, kept, versions.get(slot, 0))
