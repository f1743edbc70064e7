"""The slot path: decide from the cached cell, then commit with one script."""

import asyncio
import gc
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import orjson

from slotwise_service.base.errors import contended
from slotwise_service.cells import counters
from slotwise_service.cells.cache import Cache, CachedCell
from slotwise_service.cells.digest import digest_of
from slotwise_service.store import formats
from slotwise_service.store.cells import ATTEMPTS, LogEntry
from slotwise_service.store.snapshot import Snapshot
from slotwise_solver.base.errors import Refusal
from slotwise_solver.messages import decisions, refusals
from slotwise_solver.messages.reading import resolve, slot_number
from slotwise_solver.messages.reports import PerArm, SlotReport
from slotwise_solver.planning import warm_up
from slotwise_solver.step.decision import Decision, decide
from slotwise_solver.step.memory import Report

_MOST_ARMS_INLINE, _MOST_FLOW_BIDS_INLINE = 20_000, 2_000


def _warm_up() -> None:
    warm_up.for_slots()
    gc.collect()
    gc.freeze()  # else each full collection would go through all that is loaded, while slots wait


class Slots:
    def __init__(self, cache: Cache) -> None:
        self._cache, self._cells = cache, cache.cells
        # Apart from the default pool, so that slow cells cannot hold up the loading of others.
        self._threads = ThreadPoolExecutor(thread_name_prefix="decide")
        self._warming = threading.Thread(target=_warm_up, daemon=True)
        self._warming.start()

    async def serve(self, name: str, request: SlotReport, *, explain: bool) -> bytes:
        """The reply to a slot's report, which is stored by the time that it is returned."""
        digest, held = digest_of(request), self._cache[name]
        async with held.writing:
            for attempt in range(ATTEMPTS):
                cached = held.snapshot if attempt == 0 else None
                snapshot = cached or await self._cache.refresh(name, held)
                try:
                    if reply := await self._answer(name, held, snapshot, request, digest, explain):
                        return reply
                except Refusal:
                    if not cached:  # else the fault may be the copy's
                        raise
        raise contended(name)

    async def _answer(
        self,
        name: str,
        held: CachedCell,
        snapshot: Snapshot,
        request: SlotReport,
        digest: bytes,
        explain: bool,
    ) -> bytes | None:
        last = snapshot.memory.slot
        slot = slot_number(request, last)
        if last is not None and slot <= last:
            return await self._repeat(name, snapshot, request, digest, last)
        report = _resolve(request, snapshot, slot)
        step = partial(decide, snapshot.plan, snapshot.memory, report)
        large = (
            snapshot.cell.access.allowed.size > _MOST_FLOW_BIDS_INLINE
            if snapshot.cell.flows
            else len(snapshot.serials) > _MOST_ARMS_INLINE
        )
        # Until the kernels are compiled, a step may have to wait for one, and must not hold up other cells.
        if snapshot.plan.policy.slow or large or self._warming.is_alive():
            decision, memory = await asyncio.get_running_loop().run_in_executor(self._threads, step)
        else:
            decision, memory = step()
        reply = _reply(snapshot, report, decision, explain)
        entry = LogEntry(digest, formats.pack_report(report, snapshot.serials), reply)
        if after := await self._cells.commit_slot(name, snapshot, memory, decision.actions, entry):
            held.snapshot = after
            counters.SLOTS.inc()
            if dropped := _dropped_feedback(request, snapshot):
                counters.DROPPED_FEEDBACK.inc(dropped)
            return reply
        return None

    async def _repeat(
        self, name: str, snapshot: Snapshot, request: SlotReport, digest: bytes, last: int
    ) -> bytes:
        slot = slot_number(request, last)
        if (entry := await self._cells.logged(name, slot)) is None:
            raise refusals.slot_too_old(slot, last)
        if entry.digest != digest and not _means(request, snapshot, slot, entry.report):
            raise refusals.slot_conflict(slot, last)
        return entry.reply


def _resolve(request: SlotReport, snapshot: Snapshot, slot: int) -> Report:
    return resolve(request, slot, snapshot.cell, snapshot.head.roster, snapshot.departed)


def _means(request: SlotReport, snapshot: Snapshot, slot: int, logged: bytes) -> bool:
    """Whether a request is the logged report in another spelling or form."""
    try:
        return formats.same_report(
            formats.pack_report(_resolve(request, snapshot, slot), snapshot.serials), logged
        )
    except Refusal:
        return False


def _dropped_feedback(request: SlotReport, before: Snapshot) -> int:
    """How many feedback values describe nothing: all before any slot, else those on arms that left."""
    if request.feedback is None or (before.memory.slot is not None and not before.departed):
        return 0
    parts = [
        part.given if isinstance(part, PerArm) else part for part in vars(request.feedback).values() if part
    ]
    if before.memory.slot is None:
        return sum(map(len, parts))
    return sum(len(before.departed.intersection(part)) for part in parts if isinstance(part, dict))


def _reply(snapshot: Snapshot, report: Report, decision: Decision, explain: bool) -> bytes:
    reply: dict[str, Any] = {
        "slot": report.slot,
        "assignments": decisions.assignments(snapshot.cell, decision),
        "policy": snapshot.plan.policy.name,
        "plan_version": snapshot.head.plan_version,
    }
    if snapshot.cell.flows:
        reply["grants"] = decisions.grants(snapshot.cell, decision)
    if explain:
        reply["explain"] = decisions.explanation(snapshot.cell, report, decision)
    return orjson.dumps(reply)
