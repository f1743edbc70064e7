"""The holder's cell: its slots on one thread, and batches and handovers on another."""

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
from slotwise_solver.protocol.client_types import Answer
from slotwise_solver.protocol.packing.memory import pack_memory, unpack_memory
from slotwise_solver.protocol.packing.plans import unpack_plan
from slotwise_solver.protocol.parsing import Parsed
from slotwise_solver.protocol.past_slots import Past
from slotwise_solver.protocol.reporter import Reporter

_CHUNK_SLOTS = 50
_BREATH = 2e-4  # seconds between pieces of work, in which a waiting slot gets the interpreter


class Holder(Reporter):
    """`_lock` is held through a slot, and by the other thread only to copy the cell or to change it."""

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
        self._unpacked_slots, self._chunks = deque[tuple[str, Past]](maxlen=MOST_SLOTS), deque[Chunk]()
        self._setup, self._stored_cell = first.setup, cell
        self._stored = set(cell.ids)  # the arms that the service has, as far as it has said
        self._offered = set[str]()  # and those that it was told of, and may have
        step_of(plan, memory)

    def _report(self, parsed: Parsed, explain: bool) -> Answer:
        with self._lock:
            last = self._served.memory.slot
            answer = super()._report(parsed, explain)
            if self._served.memory.slot != last:
                self._unpacked_slots.append((self._setup.token, self._past[-1]))
                self._slots += 1
        return answer

    def _batch(self, *, empty: bool) -> Batch:
        """An `empty` one leaves the slots in the queue, which keeps the newest that fit in a batch."""
        live = self._served
        with self._lock:
            fresh, self._unpacked_slots = self._unpacked_slots, deque(maxlen=MOST_SLOTS)
            ids, memory = live.cell.ids, live.memory.copy() if (fresh or self._chunks) and not empty else None
            progress = Progress(
                None,
                self._slots,
                self._epochs,
                self._skipped_entries,
                self._last_skipped,
                sorted(live.departed),
            )
        self._queue(fresh)
        batch = Batch(self._setup.token, self._setup.next_serial, live.version)
        if memory:
            progress.memory = pack_memory(memory, np.arange(len(ids)))
            batch.progress, batch.ids, batch.chunks = progress, ids, list(self._chunks)
            batch.joined = [arm for arm in ids if arm not in self._stored]
            self._offered.update(batch.joined)
            batch.left = sorted((self._stored | self._offered).difference(ids))
            time.sleep(_BREATH)
        return batch

    def _queue(self, fresh: deque[tuple[str, Past]]) -> None:
        for (setup, ids), run in groupby(fresh, lambda each: (each[0], each[1].context.cell.ids)):
            slots = [past.logged for _, past in run]
            length = min(_CHUNK_SLOTS, 1 + 2**14 // max(len(ids), 1))
            for start in range(0, len(slots), length):
                self._chunks.append(Chunk.of(setup, ids, slots[start : start + length]))
                time.sleep(_BREATH)
        count = sum(len(chunk.slots) for chunk in self._chunks)
        size = sum(map(_size, self._chunks))
        while len(self._chunks) > 1 and (count > MOST_SLOTS or size > MOST_SLOT_BYTES):
            oldest = self._chunks.popleft()
            count, size = count - len(oldest.slots), size - _size(oldest)

    def _apply_reply(self, batch: Batch, news: Handover) -> None:
        """The service has stored the batch."""
        if batch.progress:
            self._chunks.clear()
            self._stored, self._offered = set(batch.ids), set()
        if news.plan is None:
            return
        setup, live = news.setup or self._setup, self._served
        stored = news.setup.cell(self._stored_cell) if news.setup else self._stored_cell
        before = live.cell
        cell = self._merged(stored, before)
        plan = go_live(cell, unpack_plan(news.plan, cell.spec))
        time.sleep(_BREATH)
        with self._lock:
            if live.cell is not before:  # an arm joined or left meanwhile
                plan = carry_over(plan, cell := self._merged(stored, live.cell))
            self._adopt(setup, cell, plan)
            self._setup, live.version = setup, news.plan_version
        self._stored_cell, self._stored = stored, set(stored.ids)

    def _merged(self, stored: Cell, own: Cell) -> Cell:
        """The service's arms, with the joins and expiries that it has not heard of."""
        left = (self._stored | self._offered).difference(own.ids)
        joined = [arm for arm in own.ids if arm not in self._stored and arm not in stored.position]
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
            anew = {arm for arm in before.keys() & now.keys() if before[arm] != now[arm]}
            if anew:  # removed and registered again, and so without a record
                live.adopt(cell.with_arms({a: c for a, c in cell.members.items() if a not in anew}), plan)
        live.adopt(cell, plan)
        if cell.ids == setup.ids:
            live.roster = setup.roster
        self._past = self._past.sized_for(cell)


def _size(chunk: Chunk) -> int:
    return len(chunk.rows) + sum(map(len, chunk.ids))
