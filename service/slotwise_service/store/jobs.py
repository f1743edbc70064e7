"""How workers share the cells: a queue, a lease on each cell that is being planned, and a roll call.

The queue is a sorted set, so a cell waits in it once however often it is added, and cells take turns. A
job only wakes a worker. The truth is in the cell's head, so a job can be repeated or lost without harm.
"""

import time
from contextlib import suppress

from redis.exceptions import RedisError

from slotwise_service.store import keys, scripts
from slotwise_service.store.client import PROMPT, Client

LEASE_SECONDS = 4
_SILENT_SECONDS = 6


class Jobs:
    def __init__(self, redis: Client) -> None:
        self._redis = redis

    async def add(self, cell: str) -> None:
        """Queue the cell. Errors are ignored: its write has succeeded, and a sweep replaces a lost job."""
        with suppress(RedisError):
            await self._redis.zadd(keys.JOBS, {cell: time.time()}, nx=True)

    async def take(self, seconds: float) -> str | None:
        """Pop the cell that has waited longest. Returns None if the queue stays empty for `seconds`."""
        found = await self._redis.call(seconds + PROMPT, "bzpopmin", keys.JOBS, seconds)
        return found[1].decode() if found else None

    async def backlog(self) -> int:
        return int(await self._redis.zcard(keys.JOBS))

    async def lease(self, cell: str, worker: str, seconds: int = LEASE_SECONDS) -> bool:
        """Take or renew the cell's lease, or with 0 give it up. False if another worker has it."""
        return bool(
            await self._redis.run(scripts.LEASE([keys.lease(cell)], worker=worker, ms=1000 * seconds))
        )

    async def claim_sweep(self, seconds: int) -> bool:
        """Returns True to only one worker in each period of `seconds`."""
        return bool(await self._redis.set(keys.SWEEP, "", nx=True, ex=seconds))

    async def answer_roll_call(self, worker: str) -> None:
        await self._redis.run(
            scripts.ROLL_CALL([keys.WORKERS], silent_seconds=_SILENT_SECONDS, worker=worker)
        )

    async def workers(self) -> int:
        """How many workers have answered the roll call in the last _SILENT_SECONDS."""
        return int(await self._redis.run(scripts.HEAD_COUNT([keys.WORKERS], silent_seconds=_SILENT_SECONDS)))
