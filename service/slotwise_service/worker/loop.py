"""The worker's main loop: it takes cells from the queue, and holds a lease on each while it plans it."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from typing import NoReturn

from redis.exceptions import RedisError

from slotwise_service.store.cells import Cells
from slotwise_service.store.client import Client
from slotwise_service.worker.planner import Planner

log = logging.getLogger("slotwise.worker")

_SWEEP_SECONDS = 5
_LONG_JOB_SECONDS, _MOST_AT_ONCE = 3.0, 4
_REST_PER_JOB_SECOND, _LONGEST_REST_SECONDS = 10, 2.0


class Worker:
    """Plans one cell at a time, but starts on the next beside a job that runs long."""

    def __init__(self, redis: Client, name: str) -> None:
        self._cells, self._planner, self._name = Cells(redis), Planner(redis), name
        self._jobs = self._cells.jobs
        self._running: dict[str, asyncio.Task[None]] = {}
        self._resting: set[str] = set()

    async def run(self, prepare: Callable[[], None]) -> None:
        """Send heartbeats from the start, and take jobs once `prepare` has returned."""
        async with asyncio.TaskGroup() as self._tasks:
            self._tasks.create_task(_forever(self._heartbeat, 1.0))
            await asyncio.to_thread(prepare)
            self._tasks.create_task(_forever(self._sweep, 1.0))
            await _forever(self._take, 0.0)

    async def _heartbeat(self) -> None:
        await self._jobs.answer_roll_call(self._name)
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
        # Skip a cell that is being planned or is resting: that task queues it again if it needs a plan.
        busy = name in self._running or name in self._resting
        if name and not busy and await self._jobs.lease(name, self._name):
            job = self._running[name] = self._tasks.create_task(self._plan(name))
            await asyncio.wait([job], timeout=_LONG_JOB_SECONDS)

    async def _plan(self, name: str) -> None:
        started = time.monotonic()
        try:
            try:
                await self._planner.plan(name)
            finally:
                del self._running[name]
            await self._jobs.lease(name, self._name, 0)
            head = await self._cells.find(name)
            if head and head.spec.template and head.slots and not head.ready:
                self._resting.add(name)
                self._tasks.create_task(self._rest(name, time.monotonic() - started))
            elif self._planner.wants(name, head):
                await self._jobs.add(name)
        except RedisError as error:  # the lease runs out, and a sweep finds the cell
            log.warning("a job failed with the store", extra={"cell": name, "cause": str(error)})

    async def _rest(self, name: str, worked: float) -> None:
        """Delay the next plan of a cell whose users join faster than it is planned, to leave CPU to slots."""
        await asyncio.sleep(min(_REST_PER_JOB_SECOND * worked, _LONGEST_REST_SECONDS))
        self._resting.discard(name)
        await self._jobs.add(name)


async def _forever(step: Callable[[], Awaitable[None]], pause: float) -> NoReturn:
    store_down = False
    while True:
        try:
            await step()
            store_down = False
        except RedisError as error:
            if not store_down:
                log.warning("the store is unavailable", extra={"cause": str(error)})
            store_down = True
        await asyncio.sleep(0.5 if store_down else pause)
