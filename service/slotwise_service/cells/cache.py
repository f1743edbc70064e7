"""An API process's copies of cells. Redis stays the truth: a write from a stale copy is refused there."""

import asyncio
from dataclasses import dataclass, field

from cachetools import LRUCache
from redis import exceptions

from slotwise_service.base.errors import Problem
from slotwise_service.store.cells import Cells
from slotwise_service.store.snapshot import Snapshot
from slotwise_solver.models.model import Model

_CELLS = 20_000


class Turns:
    """A lock. When the store keeps its holder waiting in vain, those in line fail too, not each in turn."""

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
        fresh_models: Those of the last registration, so that the next slot need not parse them again.
        writing: CachedCell from reading the copy to committing. It spares this process's requests from
            racing each other, which the store would settle by making all but one start over.
        changing: CachedCell through a whole change of settings or arms, which may solve models.
    """

    snapshot: Snapshot | None = None
    fresh_models: list[Model] = field(default_factory=list)
    writing: Turns = field(default_factory=Turns)
    changing: Turns = field(default_factory=Turns)


class Cache:
    def __init__(self, cells: Cells) -> None:
        self.cells = cells
        self._held: LRUCache[str, CachedCell] = LRUCache(_CELLS)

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

    async def current(self, name: str) -> Snapshot:
        held = self[name]
        async with held.writing:
            return await self.refresh(name, held)
