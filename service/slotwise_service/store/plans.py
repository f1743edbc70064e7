"""A cell's plans in the store: publishing a new one, the register of the kept ones, and the pin.

The head has the live plan and the register, and the hash `plans` has every kept plan by version. Whoever
writes them, or the knowledge, raises the head's `turn`, so a worker's result that is out of date is refused.
"""

import asyncio
import time
from dataclasses import dataclass

import orjson
from msgspec import json
from msgspec.structs import replace

from slotwise_service.store import keys, scripts
from slotwise_service.store.change import Argument, Change
from slotwise_service.store.client import Client
from slotwise_service.store.head import Head, token
from slotwise_service.store.snapshot import Snapshot
from slotwise_solver.core.plan import Plan
from slotwise_solver.engine.journal.notes import Event
from slotwise_solver.engine.learning import news
from slotwise_solver.engine.learning.register import Entry, Register
from slotwise_solver.engine.learning.rounds import Standing, entry_of
from slotwise_solver.protocol.packing.plans import pack_plan, unpack_plan

_GRACE_MS = 1000  # how long slots may still use the old plan, while their API process prepares the new one


@dataclass(frozen=True)
class Lesson:
    """What a round of learning adds to a cell.

    Attributes:
        knowledge: From `formats.pack_knowledge`.
        updates: How many of the gradient updates that `retrain` asked for this round has made.
        warnings, events: Those of drift and outliers: all that still hold, and the new ones.
    """

    knowledge: bytes
    dropped_slots: int
    updates: int
    warnings: list[str]
    converged: bool
    events: list[Event]

    def fields(self, head: Head) -> dict[str, Argument]:
        return {
            "knowledge": self.knowledge,
            "dropped_slots": head.dropped_slots + self.dropped_slots,
            "updates_done": head.updates_done + self.updates,
            "learning_warnings": orjson.dumps(self.warnings),
            "converged": int(self.converged),
        }


class Plans:
    def __init__(self, redis: Client) -> None:
        self._redis = redis

    async def register(self, name: str, snapshot: Snapshot) -> Register:
        """The register, with what the plans have earned up to the snapshot."""
        head, text = snapshot.head, await self._redis.hget(keys.of_cell(name).head, "register")
        register = json.decode(text, type=Register) if text else Register()
        if head.plan_version and not register.entries:  # The live plan is from before the register.
            entry = entry_of(snapshot.cell, snapshot.plan.plan, None)
            register = Register((replace(entry, version=head.plan_version, time=head.planned_at or 0.0),))
        return register.tallied(snapshot.memory)

    async def standing(self, name: str, snapshot: Snapshot) -> Standing:
        head, register, live = snapshot.head, await self.register(name, snapshot), snapshot.plan.plan
        before: Plan | None = live
        if register.accepted != head.plan_version:
            packed = await self._redis.patiently("hget", keys.of_cell(name).plans, register.accepted)
            before = await asyncio.to_thread(unpack_plan, packed, head.spec)
        return Standing(register, live, head.plan_version, before)

    async def publish(
        self,
        name: str,
        snapshot: Snapshot,
        plan: Plan,
        entry: Entry,
        register: Register,
        period: int | None = None,
        lesson: Lesson | None = None,
    ) -> bool:
        """Keep `plan`, worked out from `snapshot`. It goes live unless it is rejected or another is pinned.

        `period` is the number of slots until the next round. Returns False, with nothing changed, if another
        plan, a pin or other knowledge came first, or the cell is gone.
        """
        head = snapshot.head
        packed, live = await asyncio.to_thread(pack_plan, plan, head.spec), not (entry.reason or head.pinned)
        version = max(head.newest_plan, head.plan_version) + 1
        learned = head.slots - head.dropped_slots - lesson.dropped_slots if lesson else 0
        entry = replace(entry, version=version, size=len(packed), learned_slots=learned if lesson else None)
        kept, change = register.added(entry, () if live else [head.plan_version]), Change(head)
        dropped = {old.version for old in register.entries} - {each.version for each in kept.entries}
        change.add_each("HDEL", "plans", sorted(dropped))
        change.add("HINCRBY", "head", "plans_rejected" if entry.reason else "plans_accepted", 1)
        unlearned: dict[str, Argument] = {"updates_done": head.updates_asked, "learning_warnings": "[]"}
        change.note(lesson.fields(head) if lesson else unlearned)
        change.note({"register": json.encode(kept), "newest_plan": version, "accepted_plan": kept.accepted})
        change.note({"planned": head.changes, "learned_imports": head.imports, "learned_slots": learned})
        change.note({"newest_updates": plan.updates or 0})
        change.note({"plan_version": version, "planned_at": str(time.time())} if live else {})
        change.keep(lesson.events if lesson else ())
        if news.tells_of_plans(snapshot.cell):
            change.keep([news.of_plan(head.last_slot, entry, head.plan_version, bool(head.pinned))])
        return await self._end_round(name, head, change, period, version, packed, live)

    async def note(self, name: str, head: Head, period: int, lesson: Lesson) -> bool:
        """Store a round that made no plan."""
        change = Change(head)
        change.note(lesson.fields(head))
        change.keep(lesson.events)
        return await self._end_round(name, head, change, period, 0, b"", False)

    async def _end_round(
        self, name: str, head: Head, change: Change, period: int | None, version: int, plan: bytes, live: bool
    ) -> bool:
        change.note({"refresh_at": head.slots + period if period else 0, "failure": ""})
        call = scripts.END_ROUND(
            keys.of_cell(name),
            *change.commands,
            epoch=head.epoch,
            turn=head.turn,
            version=version,
            plan=plan,
            grace_ms=_GRACE_MS if live else "",
        )
        return bool(await self._redis.run(call))

    async def pin(self, name: str, head: Head, entry: Entry, *, held: bool) -> bool:
        """Make a kept plan live at once. False if it is gone, or the cell is no longer as in `head`."""
        change = Change(head)
        change.keep([news.of_pin(head.last_slot, entry.version, held)])
        call = scripts.PIN(
            keys.of_cell(name),
            *change.commands,
            setup=head.setup,
            new_token=token(),
            version=entry.version,
            pinned=entry.version * held,
            made_at=str(entry.time),
        )
        return bool(await self._redis.run(call))
