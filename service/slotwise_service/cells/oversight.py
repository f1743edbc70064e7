"""What an operator does about a cell's learning: look at its plans, and hold one."""

from slotwise_service.base.errors import contended
from slotwise_service.cells.cache import Cache
from slotwise_service.store.cells import ATTEMPTS
from slotwise_service.store.plans import Plans
from slotwise_solver.protocol import plan_views


class Oversight:
    def __init__(self, cache: Cache, plans: Plans) -> None:
        self._cache, self._plans = cache, plans

    async def plans(self, name: str) -> plan_views.PlanList:
        for _ in range(ATTEMPTS):
            snapshot = await self._cache.current(name)
            register = await self._plans.register(name, snapshot)
            if (await self._cache.cells.head(name)).turn == snapshot.head.turn:
                return plan_views.plan_list(register, snapshot.head.plan_version)
        raise contended(name)

    async def pin(self, name: str, version: int | None) -> None:
        """With None, the newest accepted plan goes live. The next slot on any replica has the plan."""
        async with self._cache[name].changing:
            for _ in range(ATTEMPTS):
                snapshot = await self._cache.current(name)
                if snapshot.head.pinned == (version or 0):
                    return await self._cache.cells.confirm(name)
                register = await self._plans.register(name, snapshot)
                if version:
                    plan_views.check_pin(register, version, snapshot.head.spec)
                entry = register.find(version or register.accepted)
                if entry and await self._plans.pin(name, snapshot.head, entry, held=bool(version)):
                    return None
        raise contended(name)
