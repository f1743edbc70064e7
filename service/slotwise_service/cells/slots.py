"""The slot path: decide from the cached cell, then commit with one script."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import orjson

from slotwise_service.base.errors import contended
from slotwise_service.cells import counters, roster_changes
from slotwise_service.cells.cache import Cache, CachedCell
from slotwise_service.cells.digest import digest_of
from slotwise_service.store import formats
from slotwise_service.store.cells import ATTEMPTS
from slotwise_service.store.history import History
from slotwise_service.store.slot_log import LogEntry, SlotLog
from slotwise_service.store.snapshot import Snapshot
from slotwise_solver.base.errors import Refusal
from slotwise_solver.messages import decisions, refusals
from slotwise_solver.messages.intake import Intake, take_in
from slotwise_solver.messages.numbering import Placed, place
from slotwise_solver.messages.reading import Reading, Standing, check_types, resolve
from slotwise_solver.messages.salvage import Told
from slotwise_solver.step.decision import Decision, decide
from slotwise_solver.step.history import first_needed, unplaced

_MOST_ARMS_INLINE, _MOST_FLOW_BIDS_INLINE, _MOST_STRANGERS_INLINE = 20_000, 2_000, 2_000
_MOST_COHORTS_INLINE, _FEW_ARMS = 16, 200


class Slots:
    def __init__(self, cache: Cache, log: SlotLog, history: History) -> None:
        self._cache, self._log, self._history = cache, log, history
        # Apart from the default pool, so that slow cells cannot hold up the loading of others.
        self._threads = ThreadPoolExecutor(thread_name_prefix="decide")

    async def serve(self, name: str, told: Told, *, explain: bool) -> bytes:
        """The reply to a slot's report, which is stored by the time that it is returned."""
        held = self._cache[name]
        async with held.writing:
            for attempt in range(ATTEMPTS):
                cached = held.snapshot if attempt == 0 else None
                snapshot = cached or await self._cache.refresh(name, held)
                try:
                    if reply := await self._answer(name, held, snapshot, told, explain):
                        return reply
                except Refusal:
                    if not cached:  # else the fault may be the copy's
                        raise
        raise contended(name)

    async def _answer(
        self, name: str, held: CachedCell, snapshot: Snapshot, told: Told, explain: bool
    ) -> bytes | None:
        head, last = snapshot.head, snapshot.memory.slot
        check_types(told, snapshot.cell)
        placed = place(told.request, last, head.controller_epochs, head.spec.slot_modulus)
        if placed.repeat_of is not None:
            return await self._repeat(name, snapshot, told, placed, placed.repeat_of)
        standing = Standing(snapshot.cell, last, head.roster, snapshot.departed)
        read = partial(take_in, told, placed, standing, snapshot.memory)
        crowd = head.spec.template and len(told.request.states or ()) > _MOST_STRANGERS_INLINE
        intake = await asyncio.to_thread(read) if crowd else read()
        report, skipped, dropped = intake.reading
        if intake.joined:
            snapshot = await _rebuilt(roster_changes.with_joined, snapshot, intake)
        history = await self._history.recent(name, snapshot, first_needed(report)) if report.late else []

        step = partial(decide, snapshot.plan, intake.memory, report, history)
        if _is_slow(snapshot):
            decision, memory = await asyncio.get_running_loop().run_in_executor(self._threads, step)
        else:
            decision, memory = step()
        staged = await self._log.stage_memory(name, memory, snapshot.serials)
        reply, kept = (
            _reply(snapshot, placed, intake.reading, decision, explain),
            decision.kept(snapshot.cell, memory),
        )
        entry = LogEntry(
            digest_of(told),
            formats.pack_report(report, snapshot.serials),
            reply,
            formats.pack(None, kept) if kept else b"",
        )
        change = roster_changes.change_of(snapshot, intake, placed)
        if not (stored := await self._log.commit(name, snapshot, staged, decision.actions, entry, change)):
            return None
        after, newer_plan = stored
        held.snapshot = (
            await _rebuilt(roster_changes.without_expired, after, intake) if intake.leaving else after
        )
        held.serving = True
        if newer_plan:
            self._cache.fetch_plan(name, held)
        counters.SLOTS.inc()
        if dropped := dropped + unplaced(report, history):
            counters.DROPPED_FEEDBACK.inc(dropped)
        if skipped:
            counters.SKIPPED_ENTRIES.inc(len(skipped))
        return reply

    async def _repeat(
        self, name: str, snapshot: Snapshot, told: Told, placed: Placed, last_number: int
    ) -> bytes:
        if (entry := await self._log.entry(name, placed.slot)) is None:
            raise refusals.slot_too_old(placed.number, last_number)
        if entry.digest != digest_of(told) and not _means(told, snapshot, placed, entry.report):
            raise refusals.slot_conflict(placed.number, last_number)
        await self._cache.cells.confirm(name)
        return entry.reply


async def _rebuilt(
    change: Callable[[Snapshot, Intake], Snapshot], snapshot: Snapshot, intake: Intake
) -> Snapshot:
    small = (
        len(intake.cell.ids) <= _MOST_STRANGERS_INLINE
        and len(snapshot.plan.cell.cohorts) <= _MOST_COHORTS_INLINE
    )
    if small and snapshot.plan.prepared is None and len(intake.joined) <= _MOST_COHORTS_INLINE:
        return change(snapshot, intake)
    return await asyncio.to_thread(change, snapshot, intake)


def _is_slow(snapshot: Snapshot) -> bool:
    if snapshot.cell.flows:
        return snapshot.cell.access.allowed.size > _MOST_FLOW_BIDS_INLINE
    return snapshot.plan.policy.slow or len(snapshot.serials) > _MOST_ARMS_INLINE


def _means(told: Told, snapshot: Snapshot, placed: Placed, logged: bytes) -> bool:
    """Whether a request is the logged report in another spelling or form."""
    standing = Standing(snapshot.cell, placed.slot - 1, snapshot.head.roster, snapshot.departed)
    try:
        report = resolve(told, placed, standing).report
    except Refusal:
        return False
    return formats.same_report(formats.pack_report(report, snapshot.serials), logged)


def _reply(snapshot: Snapshot, placed: Placed, reading: Reading, decision: Decision, explain: bool) -> bytes:
    assignments: Any
    cell, grants = snapshot.cell, None
    if len(cell.resources) == 1 and not cell.flows and len(cell.ids) > _FEW_ARMS:
        padded = cell.assignment_texts.compress(decision.actions > 0).tobytes()
        assignments = orjson.Fragment(b"{%b}" % padded.translate(None, b"\0")[1:])
    else:
        assignments, grants = decisions.Served.of(decision).named(cell)
    reply: dict[str, Any] = {
        "slot": placed.number,
        "assignments": assignments,
        "policy": snapshot.plan.policy.name,
        "plan_version": snapshot.head.plan_version,
    }
    if grants is not None:
        reply["grants"] = grants
    if reading.skipped is not None:
        reply["skipped"] = reading.skipped
    if explain:
        reply["explain"] = decisions.explanation(snapshot.cell, reading.report, decision)
    return orjson.dumps(reply)
