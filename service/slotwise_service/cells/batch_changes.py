"""Turns a holder's batch into one change of the stored cell: its arms, its log, its memory and its journal.

The holder's arms may be a second behind the cell's. An arm that the holder does not know yet starts with
empty statistics, and the holder's data on an arm that has been removed is dropped.
"""

import time
from itertools import repeat

import numpy as np
from msgspec.structs import replace

from slotwise_service.cells import roster_changes
from slotwise_service.store import formats, log_gauge, trend
from slotwise_service.store.change import Change
from slotwise_service.store.head import Head, token
from slotwise_service.store.snapshot import Snapshot
from slotwise_solver.attachment.batches import Batch, Chunk
from slotwise_solver.attachment.checks import check_fit
from slotwise_solver.core.arrays import Ints
from slotwise_solver.core.cells.limits import cell_size
from slotwise_solver.core.errors import Refusal
from slotwise_solver.core.memory import Memory
from slotwise_solver.engine.journal.notes import FlowsSecond, Note
from slotwise_solver.protocol.membership import joined_arms, set_joined_arms, with_joins
from slotwise_solver.protocol.packing.memory import pack_memory, unpack_memory


def change_of(snapshot: Snapshot, batch: Batch) -> tuple[Change, dict[str, int]]:
    """Return the change, and the head's counts that it sets. Both are empty if no slot is new."""
    head, progress, change = snapshot.head, batch.progress, Change(snapshot.head, by_slots=True)
    last = -1 if head.last_slot is None else head.last_slot
    if not progress or not (chunks := [chunk for chunk in batch.chunks if chunk.slots[-1] > last]):
        return change, {}
    if chunks[0].slots[0] <= last:  # A holder sends a chunk again unchanged, and it is stored whole.
        raise Refusal("batch: a chunk has both new slots and slots that are already stored")
    if (dropped := progress.slots - head.slots - sum(len(chunk.slots) for chunk in chunks)) < 0:
        raise Refusal("batch: its count of slots is too low for those that it brings")
    known, serials = _change_arms(snapshot, batch, change)
    _log(snapshot, chunks, known, change)
    _keep_notes(head, batch, known, change)
    memory = unpack_memory(progress.memory, snapshot.cell, _places(batch.ids, known, serials))
    if snapshot.cell.spec.template or snapshot.cell.spec.expire_after:
        _mark_joined(snapshot, change, memory)
    change.add("SET", "memory", pack_memory(memory, serials))
    change.add("HDEL", "head", "memory")  # where format 1 kept it
    if progress.slots // trend.EVERY > head.slots // trend.EVERY:
        if change.arms:  # The plan is still laid out for the arms before the change.
            memory = unpack_memory(
                progress.memory, snapshot.cell, _places(batch.ids, known, snapshot.serials)
            )
        point = trend.Point.of(snapshot.plan, memory, is_planned=head.ready and not change.arms)
        change.add("RPUSH", "trend", point.packed())
        change.add("LTRIM", "trend", -trend.LENGTH, -1)
    change.start_epoch(progress.epochs)
    counts = {"slots": progress.slots, "holder_dropped": head.holder_dropped + dropped}
    if progress.last_skipped:
        counts["skipped_entries"] = progress.skipped_entries
        change.note({"last_skipped": progress.last_skipped})
    change.note({**counts, "revision": token(), "last_slot": chunks[-1].slots[-1]})
    change.note({"reported_at": f"{time.time():.3f}"})
    return change, counts


def _change_arms(snapshot: Snapshot, batch: Batch, change: Change) -> tuple[dict[str, int], Ints]:
    """Add the joins and expiries. Return the serials of the arms that the holder knows, and of all arms."""
    cell, joined = snapshot.cell, set(batch.joined)
    serials = dict(zip(cell.ids, snapshot.serials.tolist(), strict=True))
    left = {arm: cell.cohorts[cell.cohort_of[cell.position[arm]]] for arm in batch.left if arm in serials}
    if left and batch.setup != snapshot.head.setup:  # one may have been registered or replaced meanwhile
        left = {arm: left[arm] for arm in joined_arms(cell, snapshot.memory) if arm in left}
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


def _mark_joined(snapshot: Snapshot, change: Change, memory: Memory) -> None:
    """The store says which arms can expire. The holder may have joined one by a template that is now gone."""
    cell, joined = snapshot.cell, set(joined_arms(snapshot.cell, snapshot.memory))
    if change.arms:
        cell = roster_changes.arms_after(snapshot, change)[0]
    set_joined_arms(cell, memory, joined.union(change.arms))


def _places(ids: list[str], known: dict[str, int], serials: Ints) -> Ints:
    """Return the index in `ids` of the arm with each serial number, or -1 if it is not there."""
    places = {known[arm]: place for place, arm in enumerate(ids) if arm in known}
    return np.array([places.get(serial, -1) for serial in serials.tolist()], np.int64)


def _log(snapshot: Snapshot, chunks: list[Chunk], known: dict[str, int], change: Change) -> None:
    """Add each chunk to the log as one entry, and trim the log."""
    sizes: list[tuple[int, int]] = []
    for chunk in chunks:
        if chunk.setup == snapshot.head.setup:
            check_fit(chunk, snapshot.cell)
        fields = formats.chunk_fields(chunk, np.array([known.get(arm, -1) for arm in chunk.ids], np.int64))
        change.add("XADD", "log", f"{chunk.slots[-1]}-1", *fields)
        sizes += zip(chunk.slots, repeat(sum(map(len, fields)) // len(chunk.slots)))
    filled, ends = log_gauge.gauge(snapshot.head, sizes)
    change.note({"log_filled": filled})
    if ends is not snapshot.head.log_ends:
        log_gauge.trim(change, ends)


def _keep_notes(head: Head, batch: Batch, known: dict[str, int], change: Change) -> None:
    """Add the events and seconds that are not stored yet. A flow that is gone gets the serial number -1."""
    if not (new := [(number, note) for number, note in batch.notes if number > head.holder_notes]):
        return
    ours = {own: known.get(arm, -1) for own, arm in zip(batch.serials, batch.ids, strict=True)}

    def renumbered(note: Note) -> Note:
        if not isinstance(note, FlowsSecond):
            return note
        serials = [ours.get(own, -1) for own in np.frombuffer(note.serials, "<i8").tolist()]
        return replace(note, serials=np.array(serials, "<i8").tobytes())

    change.keep(renumbered(note) for _, note in new)
    change.note({"holder_notes": new[-1][0]})
