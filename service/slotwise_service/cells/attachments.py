"""Leases a cell to one holder at a time, and stores the batches of slots that the holder sends."""

import asyncio
from dataclasses import replace

from msgspec import msgpack

from slotwise_service.base.errors import Problem, cell_attached, contended, lease_lost
from slotwise_service.cells import batch_changes, counters
from slotwise_service.cells.cache import Cache
from slotwise_service.store.cells import ATTEMPTS
from slotwise_service.store.head import Head
from slotwise_service.store.holds import Holds
from slotwise_service.store.snapshot import Snapshot
from slotwise_solver.attachment.batches import Batch
from slotwise_solver.attachment.checks import in_present_form
from slotwise_solver.attachment.handover import PROTOCOL, Handover, Progress, Setup
from slotwise_solver.protocol.packing.memory import pack_memory
from slotwise_solver.protocol.packing.plans import pack_plan


class Attachments:
    def __init__(self, cache: Cache, holds: Holds) -> None:
        self._cache, self._holds = cache, holds

    async def attach(self, name: str, holder: str, protocol: int) -> bytes:
        if protocol != PROTOCOL:
            detail = f"the holder speaks protocol {protocol}, and the service {PROTOCOL}; install its release"
            raise Problem(409, "other_protocol", detail)
        await self._cache.current(name)  # a large cell may take longer to load than a lease lasts
        if not await self._holds.take(name, holder):
            raise cell_attached(name)
        return await asyncio.to_thread(_handover, await self._held_by(name, holder), None)

    async def store(self, name: str, holder: str, batch: Batch) -> bytes:
        async with self._cache[name].batching:
            for _ in range(ATTEMPTS):
                snapshot = await self._held_by(name, holder)
                change, counts = await asyncio.to_thread(batch_changes.change_of, snapshot, batch)
                if await self._holds.commit(name, snapshot.head, change):
                    break
            else:
                raise contended(name)
        before, after = snapshot.head, snapshot.head.model_copy(update=counts)
        counters.SLOTS.inc(after.slots - before.slots)
        counters.UNLOGGED_SLOTS.inc(after.holder_dropped - before.holder_dropped)
        counters.SKIPPED_ENTRIES.inc(max(after.skipped_entries - before.skipped_entries, 0))
        # The reply needs only the arms, the plan and these counts, so reload only if the arms changed.
        snapshot = await self._cache.current(name) if change.arms else replace(snapshot, head=after)
        if counts and snapshot.head.wants_plan:
            await self._cache.cells.jobs.add(name)
        if _lacks_arms(batch, snapshot.head) or batch.plan_version != snapshot.head.plan_version:
            return await asyncio.to_thread(_handover, snapshot, batch)
        return _handover(snapshot, batch)  # It has only two numbers, which are not worth a thread.

    async def release(self, name: str, holder: str) -> None:
        await self._holds.end(name, holder, forced=True)

    async def _held_by(self, name: str, holder: str) -> Snapshot:
        if (snapshot := await self._cache.current(name)).head.holder != holder:
            raise lease_lost(name)
        return snapshot


def _lacks_arms(batch: Batch, head: Head) -> bool:
    """A holder always gets the arms after joins or expiries, since the service may not have applied all."""
    return batch.setup != head.setup or bool(batch.joined or batch.left)


def _handover(snapshot: Snapshot, batch: Batch | None) -> bytes:
    """Encode what the batch's sender lacks, or the whole cell if there is no batch."""
    head = snapshot.head
    reply = Handover(head.plan_version, head.holder_dropped)
    if not batch or _lacks_arms(batch, head):
        reply.setup = Setup.of(
            snapshot.cell, snapshot.memory, snapshot.serials, head.setup, head.roster, head.next_serial
        )
    if not batch or reply.setup or batch.plan_version != head.plan_version:
        reply.plan = pack_plan(snapshot.plan.plan, head.spec)
    if not batch:
        memory = pack_memory(in_present_form(snapshot.memory), snapshot.serials)
        reporting = head.controller_epochs, head.skipped_entries, head.last_skipped
        reply.progress = Progress(memory, head.slots, *reporting, sorted(snapshot.departed))
    return msgpack.encode(reply)
