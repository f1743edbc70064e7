"""The slot path: decide from the cached cell, then commit with one script."""

import asyncio
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import orjson
from msgspec.structs import astuple

from slotwise_service.base.errors import cell_attached, contended
from slotwise_service.cells import counters, roster_changes
from slotwise_service.cells.cache import Cache, CachedCell
from slotwise_service.cells.digest import digest_of
from slotwise_service.store import formats
from slotwise_service.store.cells import ATTEMPTS
from slotwise_service.store.change import Change
from slotwise_service.store.head import Head
from slotwise_service.store.history import Entries, History
from slotwise_service.store.holds import Holds
from slotwise_service.store.slot_log import LogEntry, SlotLog
from slotwise_service.store.snapshot import Snapshot
from slotwise_solver.core.errors import Refusal
from slotwise_solver.core.history import first_needed, unplaced
from slotwise_solver.protocol import decisions, refusals
from slotwise_solver.protocol.numbering import Placed
from slotwise_solver.protocol.parsing import Parsed
from slotwise_solver.protocol.reading import Context, resolve
from slotwise_solver.protocol.slot import Slot

# Larger work than this moves from the event loop to a thread, so that other cells' slots do not wait for it.
_MOST_BIDS_INLINE, _MOST_FLOW_BIDS_INLINE = 20_000, 2_000  # arms x resources
_MOST_KNOWN_INLINE, _MOST_UNKNOWN_INLINE = 10_000, 2_000  # a report's entries, by whether the id is known
_MOST_COHORTS_INLINE = 16
_FIELD_OVERHEAD, _LOGGED_SLOT_OVERHEAD = 20, 1000  # the fixed cost of each, counted in entries and in arms

_FEW_ARMS = 200  # with more, a reply is quicker to join from prepared texts than to make from a dict

Result = TypeVar("Result")


class Slots:
    def __init__(self, cache: Cache, log: SlotLog, history: History, holds: Holds) -> None:
        self._cache, self._log, self._history, self._holds = cache, log, history, holds
        # Apart from the default pool, so that slow cells cannot hold up the loading of others.
        self._threads = ThreadPoolExecutor(thread_name_prefix="decide")

    async def serve(self, name: str, parsed: Parsed, *, explain: bool) -> bytes:
        """The reply to a slot's report, which is stored by the time that it is returned."""
        held = self._cache[name]
        async with held.writing:
            for attempt in range(ATTEMPTS):
                cached = held.snapshot if attempt == 0 else None
                snapshot = cached or await self._cache.refresh(name, held)
                if holder := snapshot.head.holder:
                    if not await self._holds.end(name, holder, forced=False):
                        raise cell_attached(name)
                    continue
                try:
                    if reply := await self._answer(name, held, snapshot, parsed, explain):
                        return reply
                except Refusal:
                    if not cached:  # a cached copy may be out of date, so reload it and try again
                        raise
        raise contended(name)

    async def _answer(
        self, name: str, held: CachedCell, snapshot: Snapshot, parsed: Parsed, explain: bool
    ) -> bytes | None:
        """Returns None if another process has changed the cell since `snapshot`, so nothing was stored."""
        head, live = snapshot.head, snapshot.live()
        placed, slow = Slot.place(live, parsed, head.controller_epochs), _slow_to_read(snapshot, parsed)
        if placed.repeat_of is not None:
            return await self._repeat(name, snapshot, parsed, placed, placed.repeat_of)
        slot = await self._on_thread(Slot, live, parsed, placed) if slow else Slot(live, parsed, placed)
        report, skipped = slot.reading.report, slot.reading.skipped
        past = await self._history.recent(name, snapshot, first_needed(report)) if report.late else None
        if slow or _slow_to_decide(snapshot, slot, past, explain):
            reply, entry, change, dropped = await self._on_thread(_decide, head, slot, parsed, past, explain)
        else:
            reply, entry, change, dropped = _decide(head, slot, parsed, past, explain)
        if not (stored := await self._log.commit(name, head, live, entry, change)):
            return None
        (held.snapshot, newer_plan), held.serving = stored, True
        if newer_plan:
            self._cache.fetch_plan(name, held)
        counters.SLOTS.inc()
        if dropped:
            counters.DROPPED_FEEDBACK.inc(dropped)
        if skipped:
            counters.SKIPPED_ENTRIES.inc(len(skipped))
        return reply

    def _on_thread(self, work: Callable[..., Result], *arguments: Any) -> Awaitable[Result]:
        return asyncio.get_running_loop().run_in_executor(self._threads, work, *arguments)

    async def _repeat(
        self, name: str, snapshot: Snapshot, parsed: Parsed, placed: Placed, last_number: int
    ) -> bytes:
        if (entry := await self._log.entry(name, placed.slot)) is None:
            raise refusals.slot_too_old(placed.number, last_number)
        if not await self._on_thread(_is_same_report, parsed, snapshot, placed, entry):
            raise refusals.slot_conflict(placed.number, last_number)
        await self._cache.cells.confirm(name)
        return await self._on_thread(entry.answer)


def _decide(
    head: Head, slot: Slot, parsed: Parsed, past: Entries | None, explain: bool
) -> tuple[bytes, LogEntry, Change | None, int]:
    """The reply, what is to be stored, and how many feedback values were dropped."""
    report, history = slot.reading.report, past.slots() if past else []
    slot.serve(history)
    packed, logged, reply = formats.pack_report(report, slot.serials), slot.logged, _reply(slot, explain)
    entry = LogEntry.of(digest_of(parsed), packed, reply, logged.actions, logged.kept, logged.version)
    dropped = slot.reading.dropped + (unplaced(report, history) if past else 0)
    return reply, entry, roster_changes.change_of(head, slot), dropped


def _slow_to_read(snapshot: Snapshot, parsed: Parsed) -> bool:
    """Whether checking the report would hold up the event loop. An unknown id costs the most."""
    request, arms = parsed.request, snapshot.head.arm_count
    feedbacks = request.feedback if isinstance(request.feedback, list) else filter(None, [request.feedback])
    entries = len(parsed.left_out)
    for part in (request, *feedbacks):
        for given in astuple(part):
            if given is not None and isinstance(given, dict | list):
                entries += max(len(given), arms // 10) + _FIELD_OVERHEAD
    known = 0 if snapshot.head.spec.template else min(arms, _MOST_KNOWN_INLINE)
    return entries > known + _MOST_UNKNOWN_INLINE


def _slow_to_decide(snapshot: Snapshot, slot: Slot, past: Entries | None, explain: bool) -> bool:
    """Whether deciding would hold up the event loop. Joins and expiries are slow: they rebuild the plan."""
    cell, plan = slot.context.cell, snapshot.plan
    if past and past.slot_count * (_LOGGED_SLOT_OVERHEAD + len(cell.ids)) > _MOST_BIDS_INLINE:
        return True
    if slot.joined or cell.spec.expire_after:
        many = max(len(plan.cell.cohorts), len(slot.joined)) > _MOST_COHORTS_INLINE
        if many or len(cell.ids) > _MOST_UNKNOWN_INLINE or plan.prepared is not None:
            return True
    if cell.flows or (explain and not plan.policy.slow):
        return cell.access.allowed.size > _MOST_FLOW_BIDS_INLINE
    return plan.policy.slow or cell.access.allowed.size > _MOST_BIDS_INLINE


def _is_same_report(parsed: Parsed, snapshot: Snapshot, placed: Placed, entry: LogEntry) -> bool:
    """Whether a request says the same as the logged report, even if it is written in another form."""
    if entry.digest == digest_of(parsed):
        return True
    context = Context(snapshot.cell, placed.slot - 1, snapshot.head.roster, snapshot.departed)
    try:
        report = resolve(parsed, placed, context).report
    except Refusal:
        return False
    return formats.same_report(formats.pack_report(report, snapshot.serials), entry.report)


def _reply(slot: Slot, explain: bool) -> bytes:
    assignments: Any
    cell, reading, decision, parts = slot.context.cell, slot.reading, slot.decision, {}
    if len(cell.resources) == 1 and not (cell.flows or cell.spec.has_runs) and len(cell.ids) > _FEW_ARMS:
        padded = cell.assignment_texts.compress(decision.actions[0] > 0).tobytes()
        assignments = orjson.Fragment(b"{%b}" % padded.translate(None, b"\0")[1:])
    else:
        served = decisions.Assignments.of(cell, decision)
        assignments = served.assignments(cell)
        parts = {
            "grants": served.grants(cell),
            "levels": served.named_levels(cell),
            "runs": served.runs(cell),
        }
    reply: dict[str, Any] = {
        "slot": slot.placed.number,
        "assignments": assignments,
        "policy": slot.plan.policy.name,
        "plan_version": slot.version,
    }
    reply |= {name: part for name, part in parts.items() if part is not None}
    if reading.skipped is not None:
        reply["skipped"] = reading.skipped
    if explain:
        reply["explain"] = decisions.explanation(cell, reading.report, decision)
    return orjson.dumps(reply)
