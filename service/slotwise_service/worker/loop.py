"""Which cell a worker plans next, and how it lets the others know."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from typing import NoReturn

from redis.exceptions import RedisError

from slotwise_service.store.cells import Cells
from slotwise_service.store.client import Client
from slotwise_service.worker.planner import Planner
from slotwise_solver.planning import warm_up

log = logging.getLogger("slotwise.worker")

_SWEEP_SECONDS = 5
_LONG_JOB_SECONDS, _MOST_AT_ONCE = 3.0, 4


class Worker:
    """Plans one cell at a time, but starts on the next beside a job that runs long."""

    def __init__(self, redis: Client, name: str) -> None:
        self._cells, self._planner, self._name = Cells(redis), Planner(redis), name
        self._jobs = self._cells.jobs
        self._running: dict[str, asyncio.Task[None]] = {}

    async def run(self) -> None:
        async with asyncio.TaskGroup() as self._tasks:
            self._tasks.create_task(_forever(self._beat, 1.0))
            await asyncio.to_thread(warm_up.for_plans)
            self._tasks.create_task(_forever(self._sweep, 1.0))
            await _forever(self._take, 0.0)

    async def _beat(self) -> None:
        await self._jobs.workers(self._name)
        for name in list(self._running):
            if name in self._running:  # it may have ended during the last renewal
                await self._jobs.lease(name, self._name)

    async def _sweep(self) -> None:
        """Queue the cells whose job was lost with a killed process."""
        if await self._jobs.claim_sweep(_SWEEP_SECONDS):
            for name, head in (await self._cells.heads()).items():
                if self._planner.wants(name, head):
                    await self._jobs.add(name)

    async def _take(self) -> None:
        if len(self._running) >= _MOST_AT_ONCE:
            await asyncio.wait(self._running.values(), return_when=asyncio.FIRST_COMPLETED)
        name = await self._jobs.take(1.0)
        # A cell that is being planned is left to that job, which looks again when it ends.
        if name and name not in self._running and await self._jobs.lease(name, self._name):
            job = self._running[name] = self._tasks.create_task(self._plan(name))
            await asyncio.wait([job], timeout=_LONG_JOB_SECONDS)

    async def _plan(self, name: str) -> None:
        try:
            try:
                await self._planner.plan(name)
            finally:
                del self._running[name]
            await self._jobs.lease(name, self._name, 0)
            if self._planner.wants(name, await self._cells.find(name)):
                await self._jobs.add(name)
        except RedisError as error:  # the lease runs out, and a sweep finds the cell
            log.warning("a job failed with the store", extra={"cell": name, "cause": str(error)})


async def _forever(step: Callable[[], Awaitable[None]], pause: float) -> NoReturn:
    away = False
    while True:
        try:
            await step()
            away = False
        except RedisError as error:
            if not away:
                log.warning("the store is unavailable", extra={"cause": str(error)})
            away = True
        await asyncio.sleep(0.5 if away else pause)
