"""Storing a slot: its entry in the log and the cell's memory, in one script."""

from typing import NamedTuple

import numpy as np

from slotwise_service.store import formats, keys, scripts, trend
from slotwise_service.store.change import Change
from slotwise_service.store.client import Client, time_for
from slotwise_service.store.head import token
from slotwise_service.store.jobs import Jobs
from slotwise_service.store.snapshot import Snapshot
from slotwise_solver.base.arrays import Ints
from slotwise_solver.cells.limits import log_length
from slotwise_solver.step.memory import Memory

_STAGED_BYTES = 2**13


class LogEntry(NamedTuple):
    """What a repeat of a slot is checked against, and answered with.

    Attributes:
        digest: Of the request, as it was written.
        report: What it meant, from `formats.pack_report`.
        kept: What late feedback would need of the slot, packed; often nothing.
    """

    digest: bytes
    report: bytes
    reply: bytes
    kept: bytes = b""


class Staged(NamedTuple):
    """A slot's memory on its way. `packed` is empty if it has been sent ahead."""

    memory: Memory
    revision: str
    packed: bytes
    size: int


class SlotLog:
    def __init__(self, redis: Client) -> None:
        self._redis, self._jobs = redis, Jobs(redis)

    async def stage_memory(self, name: str, memory: Memory, serials: Ints) -> Staged:
        """A large one is sent ahead, so that the store takes it in while the rest of the slot is made."""
        revision, parts = token(), formats.memory_parts(memory, serials)
        if (size := sum(map(len, parts))) <= _STAGED_BYTES:
            return Staged(memory, revision, b"".join(parts), size)
        await self._redis.stage(keys.staged(name, revision), parts, size)
        return Staged(memory, revision, b"", size)

    async def commit(
        self,
        name: str,
        before: Snapshot,
        staged: Staged,
        actions: Ints,
        entry: LogEntry,
        change: Change | None,
    ) -> tuple[Snapshot, bool] | None:
        """Store a slot's memory, log entry and `change`, all or none. None if `before` was out of date.

        The result has the head as `change` left it, but the arms of `before`, and says if a newer plan waits.
        """
        (memory, revision, packed, size), head = staged, before.head
        entry_bytes = len(entry.report) + len(entry.reply) + len(entry.kept) + len(actions)
        slots, ahead = head.slots + 1, () if packed else (keys.staged(name, revision),)
        point = b"" if slots % trend.EVERY else trend.Point.of(before.plan, memory).packed()
        fields = [b"digest", entry.digest, b"report", entry.report, b"reply", entry.reply]
        fields += (
            b"actions",
            actions.astype(np.int8).tobytes(),
            *((b"kept", entry.kept) if entry.kept else ()),
        )
        arguments = (
            *(head.revision, head.plan_version, revision, memory.slot, slots, packed, point),
            *(trend.LENGTH, log_length(head.spec, entry_bytes), len(fields), *fields),
            *(change.commands if change else ()),
        )
        proof = b"%b\r\n$9\r\nlast_slot" % revision.encode()
        seconds = time_for(change.commands if change else (), size + entry_bytes)
        if not (
            outcome := await self._redis.run(
                scripts.COMMIT_SLOT, keys.of_cell(name) + ahead, arguments, seconds, proof
            )
        ):
            return None
        known = {"revision": revision, "last_slot": memory.slot, "slots": slots}
        after = head.model_copy(update=known | change.outcome if change else known)
        if slots == after.refresh_at or after.setup != head.setup:
            await self._jobs.add(name)
        return Snapshot(after, before.cell, before.plan, memory, before.serials, frozenset()), outcome == 2

    async def entry(self, name: str, slot: int) -> LogEntry | None:
        for _, fields in await self._redis.xrange(keys.of_cell(name).log, f"{slot}-1", f"{slot}-1"):
            return LogEntry(fields[b"digest"], fields[b"report"], fields[b"reply"])
        return None
