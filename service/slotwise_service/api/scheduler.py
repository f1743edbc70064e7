"""The slot path: decide from the cached cell, then commit with one script."""

import asyncio
import gc
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import orjson

from slotwise_service.api import metrics, reports
from slotwise_service.api.cache import Cache, Held
from slotwise_service.api.digest import digest_of
from slotwise_service.api.reports import MAX_SLOT, SlotReport, resolve
from slotwise_service.errors import Problem, contended
from slotwise_service.store import formats
from slotwise_service.store.cells import ATTEMPTS, LogEntry
from slotwise_service.store.snapshot import Snapshot
from slotwise_solver import warm_up
from slotwise_solver.decision import Decision, decide
from slotwise_solver.memory import UNAVAILABLE, Report

_MOST_ARMS_INLINE = 20_000


def _warm_up() -> None:
    warm_up.for_slots()
    gc.collect()
    gc.freeze()  # else each full collection would go through all that is loaded, while slots wait


class Scheduler:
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
                except Problem:
                    if not cached:  # else the fault may be the copy's
                        raise
        raise contended(name)

    async def _answer(
        self, name: str, held: Held, snapshot: Snapshot, request: SlotReport, digest: bytes, explain: bool
    ) -> bytes | None:
        last = snapshot.memory.slot
        slot = request.slot if request.slot is not None else 0 if last is None else last + 1
        if last is not None and slot <= last:
            return await self._repeat(name, snapshot, request, digest, slot)
        if slot > MAX_SLOT:
            raise Problem(409, "slots_exhausted", "slot: the cell has used its last number; make a new cell")
        report = resolve(request, snapshot, slot)
        step = partial(decide, snapshot.plan, snapshot.memory, report)
        # Until the kernels are compiled, a step may have to wait for one, and must not hold up other cells.
        if snapshot.plan.policy.slow or len(snapshot.serials) > _MOST_ARMS_INLINE or self._warming.is_alive():
            decision, memory = await asyncio.get_running_loop().run_in_executor(self._threads, step)
        else:
            decision, memory = step()
        reply = _reply(snapshot, report, decision, explain)
        entry = LogEntry(digest, formats.pack_report(report, snapshot.serials), reply)
        if after := await self._cells.commit_slot(name, snapshot, memory, decision.actions, entry):
            held.snapshot = after
            metrics.SLOTS.inc()
            if dropped := reports.dropped_feedback(request, snapshot):
                metrics.DROPPED_FEEDBACK.inc(dropped)
            return reply
        return None

    async def _repeat(
        self, name: str, snapshot: Snapshot, request: SlotReport, digest: bytes, slot: int
    ) -> bytes:
        cure = f"the next slot is {(snapshot.memory.slot or 0) + 1} or later"
        if (entry := await self._cells.logged(name, slot)) is None:
            raise Problem(409, "slot_too_old", f"slot: {slot} is past and has no stored decision; {cure}")
        if entry.digest != digest and not _means(request, snapshot, slot, entry.report):
            raise Problem(409, "slot_conflict", f"slot: {slot} was decided on a different report; {cure}")
        return entry.reply


def _means(request: SlotReport, snapshot: Snapshot, slot: int, logged: bytes) -> bool:
    """Whether a request is the logged report in another spelling or form."""
    try:
        return formats.same_report(
            formats.pack_report(resolve(request, snapshot, slot), snapshot.serials), logged
        )
    except Problem:
        return False


def _reply(snapshot: Snapshot, report: Report, decision: Decision, explain: bool) -> bytes:
    cell = snapshot.cell
    served = (decision.actions > 0).nonzero()[0]
    arms = cell.id_array[served].tolist()
    assignments: Any
    if arms and len(cell.resources) == 1:  # a name needs no escaping, and a join is quicker than a dict
        end = f'":"{cell.resources[0]}"'
        assignments = orjson.Fragment('{"' + f'{end},"'.join(arms) + end + "}")
    else:
        resources = map(cell.resources.__getitem__, (decision.actions[served] - 1).tolist())
        assignments = dict(zip(arms, resources, strict=True))
    reply: dict[str, Any] = {
        "slot": report.slot,
        "assignments": assignments,
        "policy": snapshot.plan.policy.name,
        "plan_version": snapshot.head.plan_version,
    }
    if explain:
        scores, boosts = decision.scores.tolist(), decision.boosts.tolist()
        reply["explain"] = {
            cell.ids[n]: {
                "score": dict(zip(cell.resources, scores[n], strict=True)),
                "guard": dict(zip(cell.resources, boosts[n], strict=True)),
            }
            for n in np.flatnonzero(report.states != UNAVAILABLE).tolist()
        }
    return orjson.dumps(reply)
