"""An API process's copies of cells. Redis stays the truth: a write from a stale copy is refused there."""

import asyncio
from dataclasses import dataclass, field, replace

from cachetools import LRUCache
from redis import exceptions

from slotwise_service.base.errors import Problem
from slotwise_service.store.cells import Cells
from slotwise_service.store.snapshot import Snapshot
from slotwise_solver.core.models.model import Model
from slotwise_solver.engine.plans import carry_over

_MOST_CELLS = 20_000


class FailFastLock:
    """When this lock's owner times out on the store, the waiting tasks fail too, instead of each in turn."""

    def __init__(self) -> None:
        self._lock, self._timeouts = asyncio.Lock(), 0

    async def __aenter__(self) -> None:
        before = self._timeouts
        await self._lock.acquire()
        if self._timeouts != before:
            self._lock.release()
            raise exceptions.TimeoutError

    async def __aexit__(self, _: object, error: BaseException | None, __: object) -> None:
        self._timeouts += isinstance(error, exceptions.TimeoutError)
        self._lock.release()


@dataclass
class CachedCell:
    """This process's state for one cell.

    Attributes:
        fresh_models: The models of the last registration, so that the next slot need not parse them again.
        writing: Held from reading the copy to committing. It spares this process's requests from
            racing each other, which the store would settle by making all but one start over.
        changing: Held through a whole change of settings or arms, which may solve models.
        batching: Held while a holder's batch is stored.
        serving: Whether this process has decided a slot since the last change. If so, a change also
            prepares the copy for the next slot.
        planning: The task that lays out a newer plan, while slots go on with the old.
    """

    snapshot: Snapshot | None = None
    fresh_models: list[Model] = field(default_factory=list)
    writing: FailFastLock = field(default_factory=FailFastLock)
    changing: FailFastLock = field(default_factory=FailFastLock)
    batching: FailFastLock = field(default_factory=FailFastLock)
    serving: bool = False
    planning: asyncio.Task[None] | None = None


class Cache:
    def __init__(self, cells: Cells) -> None:
        self.cells = cells
        self._held: LRUCache[str, CachedCell] = LRUCache(_MOST_CELLS)

    def __getitem__(self, name: str) -> CachedCell:
        if (held := self._held.get(name)) is None:
            held = self._held[name] = CachedCell()
        return held

    def forget(self, name: str) -> None:
        self._held.pop(name, None)

    async def refresh(self, name: str, held: CachedCell) -> Snapshot:
        """Bring the copy up to date. The caller holds `held.writing`."""
        try:
            held.snapshot = await self.cells.load(name, held.snapshot, held.fresh_models)
        except Problem:
            self.forget(name)
            raise
        held.fresh_models = []
        return held.snapshot

    def fetch_plan(self, name: str, held: CachedCell) -> asyncio.Task[None]:
        held.planning = held.planning or asyncio.create_task(self._fetch_plan(name, held))
        return held.planning

    async def _fetch_plan(self, name: str, held: CachedCell) -> None:
        """Load a newer plan. If that fails, the store soon refuses the old one, and a slot loads it."""
        try:
            if not (before := held.snapshot) or not (found := await self.cells.newer_plan(name, before)):
                return
            head, live = found
            async with held.writing:
                now = held.snapshot
                if not now or now.head.epoch != head.epoch or not now.head.spec.same_as(head.spec):
                    return
                if now.head.turn < head.turn:
                    if now.cell is not before.cell:
                        live = await asyncio.to_thread(carry_over, live, now.cell)
                    held.snapshot = now = replace(now, head=now.head.with_plan_of(head), plan=live)
            if 0 < now.head.refresh_at <= now.head.slots:  # The plan is already due for a refresh.
                await self.cells.jobs.add(name)
        except exceptions.RedisError:
            pass
        finally:
            held.planning = None

    async def current(self, name: str) -> Snapshot:
        held = self[name]
        async with held.writing:
            return await self.refresh(name, held)
