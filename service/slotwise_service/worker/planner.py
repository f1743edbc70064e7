"""One job: bring a cell's plan up to date."""

import asyncio
import logging
import time

from cachetools import LRUCache
from redis.exceptions import RedisError

from slotwise_service.base.errors import Problem
from slotwise_service.store import formats
from slotwise_service.store.cells import Cells, Lesson
from slotwise_service.store.change import Change
from slotwise_service.store.client import Client
from slotwise_service.store.head import Head
from slotwise_service.store.history import History
from slotwise_service.store.snapshot import Snapshot
from slotwise_solver.core.history import complete
from slotwise_solver.core.plan import Plan
from slotwise_solver.core.state import Ledger
from slotwise_solver.engine.learning.learner import ROUND_UPDATES, period
from slotwise_solver.engine.plans import make_plan

log = logging.getLogger("slotwise.worker")

# How often an attached cell is planned if that only renews its estimates and its bound, and the most arms x
# resources for which it is. The bound of 64 flows on 17 subbands takes seconds, and its log lasts no longer.
_BOUND_SECONDS, _MOST_BOUNDED = 60, 256


class Planner:
    def __init__(self, redis: Client) -> None:
        self._cells, self._history = Cells(redis), History(redis)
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
            learns = snapshot.cell.learns or snapshot.plan.policy.round_updates
            published = await (self._learn if learns else self._solve)(name, snapshot)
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
        live = snapshot.plan
        plan = live.plan if snapshot.head.ready else await asyncio.to_thread(make_plan, snapshot.cell)
        plan = await asyncio.to_thread(live.policy.refresh, snapshot.cell, plan, snapshot.memory)
        return await self._cells.publish_plan(name, snapshot.head, plan, live.policy.period)

    async def _learn(self, name: str, snapshot: Snapshot) -> bool:
        """Add the new log entries to the counts, plan on the new estimates, and store both together."""
        head, cell = snapshot.head, snapshot.cell
        checkpoint = await self._history.checkpoint(name)
        entries = await self._history.entries(name, snapshot, checkpoint.slot or 0, head.learned_imports + 1)

        # Updates that `retrain` asked for come in short rounds, and other cells get their turns between.
        policy, asked = snapshot.plan.policy, head.updates_asked - head.updates_done
        updates = min(asked, ROUND_UPDATES) if policy.round_updates else asked

        def work() -> tuple[Plan | None, Lesson]:
            logged = entries.slots()
            slots = complete(logged, snapshot.memory, entries.room)
            knowledge = checkpoint.knowledge.absorb(cell, slots, entries.imported())
            newly_logged = sum(each.report.slot != checkpoint.slot for each in logged)
            due = head.slots - checkpoint.slots
            if not checkpoint.knowledge.rounds:  # Count only the slots since a learning arm joined.
                learners = cell.per_arm(lambda cohort: cohort.model.kind.learns) > 0
                due = min(due, int(snapshot.memory[Ledger]["slots"].max(initial=-1, where=learners)) + 1)
            plan = None
            if not _plan_can_wait(snapshot):
                plan, knowledge = knowledge.plan(cell, snapshot.memory, updates or None)
            last = slots[-1].report.slot if slots else head.last_slot
            count = head.slots - len(logged) + len(slots)
            return plan, Lesson(
                formats.pack_knowledge(knowledge, last, count), max(due - newly_logged, 0), updates
            )

        plan, lesson = await asyncio.to_thread(work)
        refresh_after = min(period(cell, head.slots), entries.room)
        if plan is None:
            await self._history.save_checkpoint(name, head, lesson, refresh_after)
            return False
        return await self._cells.publish_plan(
            name, head, plan, min(refresh_after, policy.period or refresh_after), lesson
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
