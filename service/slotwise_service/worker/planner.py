"""One job: bring a cell's plan up to date."""

import asyncio
import logging
import time
from dataclasses import replace

from cachetools import LRUCache
from redis.exceptions import RedisError

from slotwise_service.base.errors import Problem
from slotwise_service.store import formats
from slotwise_service.store.cells import Cells
from slotwise_service.store.change import Change
from slotwise_service.store.client import Client
from slotwise_service.store.head import Head
from slotwise_service.store.history import History
from slotwise_service.store.plans import Lesson, Plans
from slotwise_service.store.snapshot import Snapshot
from slotwise_solver.core.history import Logged, complete
from slotwise_solver.core.state import Ledger
from slotwise_solver.engine.learning import news, rounds
from slotwise_solver.engine.learning.learner import Knowledge
from slotwise_solver.engine.plans import make_plan, policy_of

log = logging.getLogger("slotwise.worker")

# How often an attached cell is planned if that only renews its estimates and its bound, and the most arms x
# resources for which it is. The bound of 64 flows on 17 subbands takes seconds, and its log lasts no longer.
_BOUND_SECONDS, _MOST_BOUNDED = 60, 256


class Planner:
    def __init__(self, redis: Client) -> None:
        self._cells, self._history, self._plans = Cells(redis), History(redis), Plans(redis)
        self._held: LRUCache[str, Snapshot] = LRUCache(256)  # Their models cache what was solved.
        self._failed: LRUCache[str, str] = LRUCache(10_000)  # by cell, the setup that could not be planned

    def wants(self, name: str, head: Head | None) -> bool:
        return bool(head and head.wants_plan and self._failed.get(name) != head.setup)

    async def plan(self, name: str) -> None:
        head = await self._cells.find(name)
        if head is None:
            self._held.pop(name, None)
        if head is None or not self.wants(name, head):
            return
        started = time.monotonic()
        try:
            snapshot = self._held[name] = await self._cells.load(name, self._held.get(name))
            head = snapshot.head
            published = await (self._learn if rounds.learns(snapshot.cell) else self._solve)(name, snapshot)
        except Problem:  # the cell was deleted, or changed and so has another job
            return
        except RedisError:
            raise
        except Exception as error:  # one cell's trouble must not stop the others' plans
            log.exception("planning failed", extra={"cell": name})
            change = Change(head)
            change.record_failure(f"planning failed with {type(error).__name__}; see the worker's log")
            await self._cells.apply(name, change)
            self._failed[name] = head.setup
            return
        if published:
            level = logging.DEBUG if head.ready else logging.INFO  # a refresh comes every few slots
            facts = {"cell": name, "arms": head.arm_count, "seconds": round(time.monotonic() - started, 3)}
            log.log(level, "planned", extra=facts)

    async def _solve(self, name: str, snapshot: Snapshot) -> bool:
        head, cell, standing = snapshot.head, snapshot.cell, await self._plans.standing(name, snapshot)
        policy = policy_of(cell.spec)
        plan = standing.before if head.ready and standing.before else await asyncio.to_thread(make_plan, cell)
        plan = await asyncio.to_thread(policy.refresh, cell, plan, snapshot.memory)
        entry = await asyncio.to_thread(rounds.entry_of, cell, plan, standing.before)
        return await self._plans.publish(name, snapshot, plan, entry, standing.register, policy.period)

    async def _learn(self, name: str, snapshot: Snapshot) -> bool:
        """Add the new log entries to the counts, plan on the new estimates if that is due, and store both."""
        head, cell, policy = snapshot.head, snapshot.cell, policy_of(snapshot.cell.spec)
        checkpoint = await self._history.checkpoint(name)
        entries = await self._history.entries(name, snapshot, checkpoint.slot or 0, head.learned_imports + 1)

        # Updates that `retrain` asked for come in short rounds, and other cells get their turns between.
        asked = head.updates_asked - head.updates_done
        updates = min(asked, rounds.ROUND_UPDATES) if policy.round_updates else asked

        def count() -> tuple[list[Logged], list[Logged], Knowledge]:
            slots = complete(logged := entries.slots(), snapshot.memory, entries.room)
            return logged, slots, checkpoint.knowledge.absorb(cell, slots, entries.imported())

        logged, slots, knowledge = await asyncio.to_thread(count)
        events = list(news.of_counting(head.last_slot, checkpoint.knowledge, knowledge))
        due = head.slots - checkpoint.slots
        if not head.learned_slots:  # Count only the slots since a learning arm joined.
            learners = cell.per_arm(lambda cohort: cohort.model.kind.learns) > 0
            due = min(due, int(snapshot.memory[Ledger]["slots"].max(initial=-1, where=learners)) + 1)
        dropped = max(due - sum(each.report.slot != checkpoint.slot for each in logged), 0)

        async def lesson(knowledge: Knowledge, converged: bool) -> tuple[int, Lesson]:
            """The slots until the next round, and what to store."""
            last = slots[-1].report.slot if slots else head.last_slot
            counted = head.slots - len(logged) + len(slots)
            packed = await asyncio.to_thread(formats.pack_knowledge, knowledge, last, counted)
            wait = min(rounds.wait(cell, knowledge), entries.room, policy.period or entries.room)
            return wait, Lesson(packed, dropped, updates, knowledge.warnings(), converged, events)

        if can_wait := _plan_can_wait(snapshot):
            knowledge = replace(knowledge, due=rounds.period(cell, knowledge.steady))
        if head.ready and not asked and (can_wait or rounds.only_checks(cell, knowledge)):
            await self._plans.note(name, head, *await lesson(knowledge, bool(head.converged)))
            return False
        standing = await self._plans.standing(name, snapshot)
        plan, entry, knowledge = await asyncio.to_thread(
            rounds.propose, cell, snapshot.memory, knowledge, standing, slots, updates or None
        )
        converged = rounds.converged(cell, knowledge, standing.register.added(entry, ()))
        return await self._plans.publish(
            name, snapshot, plan, entry, standing.register, *await lesson(knowledge, converged)
        )


def _plan_can_wait(snapshot: Snapshot) -> bool:
    """Whether the cell is attached, no decision depends on its estimates, and they are recent or too costly.

    Its plan only renews what the cell shows, and solving its bound costs far more than counting its slots.
    """
    head, cell, plan = snapshot.head, snapshot.cell, snapshot.plan
    is_needed = plan.policy.period or (cell.has_bandits and not plan.own.scores_without_estimates(cell))
    if is_needed or not head.ready or not head.holder:
        return False
    is_recent = head.learned_slots > 0 and time.time() < (head.planned_at or 0) + _BOUND_SECONDS
    return is_recent or cell.access.allowed.size > _MOST_BOUNDED
