"""Storing a slot: its entry in the log and the cell's memory, in one script."""

import time
import zlib
from typing import NamedTuple

import numpy as np

from slotwise_service.store import keys, log_gauge, scripts, trend
from slotwise_service.store.change import Change
from slotwise_service.store.client import Client
from slotwise_service.store.head import Head, token
from slotwise_service.store.jobs import Jobs
from slotwise_service.store.snapshot import Snapshot
from slotwise_solver.core.arrays import Ints
from slotwise_solver.core.cells.limits import log_length
from slotwise_solver.core.memory import Columns
from slotwise_solver.engine.journal.promises import repairs
from slotwise_solver.engine.live_cell import LiveCell
from slotwise_solver.protocol.packing.arrays import pack
from slotwise_solver.protocol.packing.memory import pack_memory

_STAGED_BYTES = 2**13  # a larger memory goes through a staging key, and not as a script's argument
_DEFLATED_BYTES = 2**23  # a larger reply is compressed, since the store is blocked while it reads one


class LogEntry(NamedTuple):
    """What a repeat of a slot is checked against, and answered with.

    Attributes:
        digest: A hash of the request's bytes.
        report: The parsed request, from `formats.pack_report`.
        reply: The JSON reply, compressed if it is long.
        kept: The packed arrays that late feedback on this slot would need. It is often empty.
        version: That of the plan that decided, in digits; empty if it is not known.
    """

    digest: bytes
    report: bytes
    reply: bytes
    actions: bytes = b""
    kept: bytes = b""
    version: bytes = b""

    @classmethod
    def of(
        cls, digest: bytes, report: bytes, reply: bytes, actions: Ints, kept: Columns, version: int
    ) -> "LogEntry":
        reply = zlib.compress(reply, 1) if len(reply) > _DEFLATED_BYTES else reply
        optional = pack(None, kept) if kept else b"", b"%d" % version if version else b""
        return cls(digest, report, reply, actions.astype(np.int8).tobytes(), *optional)

    def answer(self) -> bytes:
        return self.reply if self.reply.startswith(b"{") else zlib.decompress(self.reply)

    def flat(self) -> list[bytes | str]:
        """Names and values in turn."""
        fields = zip(self._fields, self, strict=True)
        return [
            part
            for name, value in fields
            if value or name not in ("kept", "version")
            for part in (name, value)
        ]


class SlotLog:
    def __init__(self, redis: Client) -> None:
        self._redis, self._jobs = redis, Jobs(redis)

    async def commit(
        self, name: str, head: Head, live: LiveCell, entry: LogEntry, change: Change | None
    ) -> tuple[Snapshot, bool] | None:
        """Store the memory and the journal of `live`, the entry and `change`, all or none.

        Returns the cell after the slot and whether a newer plan waits, or None if `head` was out of date.
        """
        memory, revision, slots = pack_memory(live.memory, live.serials), token(), head.slots + 1
        cell, slot = keys.of_cell(name), live.memory.slot
        assert slot is not None
        filled, ends = log_gauge.gauge(head, [(slot, sum(map(len, entry)))])
        if ends is not head.log_ends:
            log_gauge.trim(change := change or Change(head), ends)
        if live.journal.count or live.memory.untold_repairs:  # Packing may have just repaired the memory.
            notes = [note for _, note in live.journal.since(0)]
            (change := change or Change(head)).keep([*notes, *repairs(live.memory)])
        staged = {keys.staged(name, revision): memory} if len(memory) > _STAGED_BYTES else {}
        fields, point = entry.flat(), b""
        if slots % trend.EVERY == 0:
            is_planned = head.ready and not (change and change.arms)
            point = trend.Point.of(live.deciding, live.memory, is_planned=is_planned).packed()
        call = scripts.COMMIT_SLOT(
            (*cell, *staged),
            *fields,
            *(change.commands if change else ()),
            old_revision=head.revision,
            plan_version=head.plan_version,
            revision=revision,
            slot=slot,
            slots=slots,
            memory=b"" if staged else memory,
            point=point,
            trend_length=trend.LENGTH,
            log_length=log_length(head.spec),
            filled=filled,
            time_now=b"%.3f" % time.time(),
            entry_length=len(fields),
        )
        if not (outcome := await self._redis.run(call, staged=staged)):
            return None
        known = {
            "revision": revision,
            "last_slot": slot,
            "slots": slots,
            "log_filled": filled,
            "log_ends": ends,
        }
        after = head.model_copy(update=change.outcome | known if change else known)
        if outcome & scripts.ROUND_DUE or after.setup != head.setup:
            await self._jobs.add(name)
        return Snapshot.of(after, live, memory), bool(outcome & scripts.NEWER_PLAN)

    async def entry(self, name: str, slot: int) -> LogEntry | None:
        for _, fields in await self._redis.xrange(keys.of_cell(name).log, f"{slot}-1", f"{slot}-1"):
            if fields.get(b"reply"):  # an attached cell's slots have none
                return LogEntry(fields[b"digest"], fields[b"report"], fields[b"reply"])
        return None
