"""The holder's cell. One thread decides its slots, and another makes batches and applies replies."""

import threading
import time
from collections import deque
from itertools import groupby

import numpy as np

from slotwise_solver.attachment.batches import MOST_SLOT_BYTES, MOST_SLOTS, Batch, Chunk
from slotwise_solver.attachment.handover import Handover, Progress, Setup
from slotwise_solver.core.cells.cell import Cell, template_cell
from slotwise_solver.engine.live_cell import LiveCell
from slotwise_solver.engine.live_plan import LivePlan
from slotwise_solver.engine.plans import carry_over, go_live
from slotwise_solver.engine.step import step_of
from slotwise_solver.protocol.membership import set_joined_arms
from slotwise_solver.protocol.packing.memory import pack_memory, unpack_memory
from slotwise_solver.protocol.packing.plans import unpack_plan
from slotwise_solver.protocol.parsing import Parsed
from slotwise_solver.protocol.past_slots import Past
from slotwise_solver.protocol.reporter import Reporter
from slotwise_types import Decision

_CHUNK_SLOTS = 50
_YIELD_SECONDS = 2e-4  # a pause between pieces of background work, in which a slot can take the GIL


class Holder(Reporter):
    """A slot holds `_lock` throughout. The background thread holds it only to copy or change the cell."""

    def __init__(self, first: Handover) -> None:
        assert first.setup
        assert first.progress
        cell, serials, progress = first.setup.cell(), np.array(first.setup.serials, np.int64), first.progress
        plan = go_live(cell, unpack_plan(first.plan, cell.spec))
        memory = unpack_memory(progress.memory, cell, serials)
        super().__init__(live := LiveCell(cell, plan, memory, serials, first.setup.next_serial))
        live.version, live.roster = first.plan_version, first.setup.roster
        live.departed = frozenset(progress.departed)
        self._epochs, self._slots, self._lock = progress.epochs, progress.slots, threading.Lock()
        self._skipped_entries, self._last_skipped = progress.skipped_entries, progress.last_skipped
        self._new_slots, self._chunks = deque[tuple[str, Past]](maxlen=MOST_SLOTS), deque[Chunk]()
        self._setup, self._stored_cell = first.setup, cell
        self._stored_ids = set(cell.ids)  # the arms that the service is known to have
        self._announced_ids = set[str]()  # joins that were sent, but are not yet acknowledged
        step_of(plan, memory)

    def _report(self, parsed: Parsed, explain: bool) -> Decision:
        with self._lock:
            last = self._served.memory.slot
            answer = super()._report(parsed, explain)
            if self._served.memory.slot != last:
                self._new_slots.append((self._setup.token, self._past[-1]))
                self._slots += 1
        return answer

    def next_batch(self, *, empty: bool) -> Batch:
        """Make a batch of all unacknowledged slots. An `empty` batch leaves them queued."""
        live = self._served
        with self._lock:
            new_slots, self._new_slots = self._new_slots, deque(maxlen=MOST_SLOTS)
            ids, serials, notes = live.cell.ids, live.serials, live.journal.since(0)
            memory = live.memory.copy() if (new_slots or self._chunks) and not empty else None
            progress = Progress(
                None,
                self._slots,
                self._epochs,
                self._skipped_entries,
                self._last_skipped,
                sorted(live.departed),
            )
        self._pack_chunks(new_slots)
        batch = Batch(self._setup.token, self._setup.next_serial, live.version)
        if memory:
            progress.memory = pack_memory(memory, np.arange(len(ids)))
            batch.progress, batch.ids, batch.chunks = progress, ids, list(self._chunks)
            batch.notes, batch.serials = notes, serials.tolist()
            batch.joined = [arm for arm in ids if arm not in self._stored_ids]
            self._announced_ids.update(batch.joined)
            batch.left = sorted((self._stored_ids | self._announced_ids).difference(ids))
            time.sleep(_YIELD_SECONDS)
        return batch

    def _pack_chunks(self, new_slots: deque[tuple[str, Past]]) -> None:
        """Queue the slots as chunks, and drop the oldest chunks until the queue fits in one batch."""
        for (setup, ids), run in groupby(new_slots, lambda each: (each[0], each[1].context.cell.ids)):
            slots = [past.logged for _, past in run]
            length = min(_CHUNK_SLOTS, 1 + 2**14 // max(len(ids), 1))
            for start in range(0, len(slots), length):
                self._chunks.append(Chunk.of(setup, ids, slots[start : start + length]))
                time.sleep(_YIELD_SECONDS)
        count = sum(len(chunk.slots) for chunk in self._chunks)
        size = sum(map(_size, self._chunks))
        while len(self._chunks) > 1 and (count > MOST_SLOTS or size > MOST_SLOT_BYTES):
            oldest = self._chunks.popleft()
            count, size = count - len(oldest.slots), size - _size(oldest)

    def apply_reply(self, batch: Batch, reply: Handover) -> None:
        """Forget the slots of a batch that the service has stored, and adopt any new arms and plan."""
        if batch.progress:
            self._chunks.clear()
            self._stored_ids, self._announced_ids = set(batch.ids), set()
        if batch.notes:
            with self._lock:
                self._served.journal.forget(batch.notes[-1][0])
        if reply.plan is None:
            return
        setup, live = reply.setup or self._setup, self._served
        stored = reply.setup.cell(self._stored_cell) if reply.setup else self._stored_cell
        before = live.cell
        cell = self._merged(stored, before)
        plan = go_live(cell, unpack_plan(reply.plan, cell.spec))
        time.sleep(_YIELD_SECONDS)
        with self._lock:
            if live.cell is not before:  # an arm joined or left meanwhile
                plan = carry_over(plan, cell := self._merged(stored, live.cell))
            self._adopt(setup, cell, plan)
            self._setup, live.version = setup, reply.plan_version
        self._stored_cell, self._stored_ids = stored, set(stored.ids)

    def _merged(self, stored: Cell, own: Cell) -> Cell:
        """Return the service's cell, with the joins and expiries that the service does not know yet."""
        left = (self._stored_ids | self._announced_ids).difference(own.ids)
        joined = [arm for arm in own.ids if arm not in self._stored_ids and arm not in stored.position]
        if not (joined or left.intersection(stored.ids)):
            return stored
        members = {arm: cohort for arm, cohort in stored.members.items() if arm not in left}
        if stored.spec.template:
            members |= dict.fromkeys(joined, template_cell(stored.spec).cohorts[0])
        return stored.with_arms(members)

    def _adopt(self, setup: Setup, cell: Cell, plan: LivePlan) -> None:
        live = self._served
        if setup is not self._setup:
            before, now = (dict(zip(s.ids, s.serials, strict=True)) for s in (self._setup, setup))
            re_registered = {arm for arm in before.keys() & now.keys() if before[arm] != now[arm]}
            if re_registered:  # Remove these arms first, so that they start without their old statistics.
                others = {arm: cohort for arm, cohort in cell.members.items() if arm not in re_registered}
                live.adopt(cell.with_arms(others), plan)
        live.adopt(cell, plan)
        if setup.joined is not None:  # The service may have given them a newer template, or restored them.
            set_joined_arms(cell, live.memory, {*setup.joined, *(cell.position.keys() - setup.ids)})
        if cell.ids == setup.ids:
            live.roster = setup.roster
        self._past = self._past.sized_for(cell)


def _size(chunk: Chunk) -> int:
    return len(chunk.rows) + sum(map(len, chunk.ids))
