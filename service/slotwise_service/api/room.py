"""How many bytes of large bodies one API process works on at once.

A body's room is taken before it is read, and held until its request ends, since what was parsed lives so
long.
"""

import asyncio

from starlette.types import Scope

from slotwise_service.base.errors import Problem

_BYTES = 80 * 2**20
_WAIT_SECONDS = 20


class Room:
    def __init__(self) -> None:
        self._free, self._given_back = _BYTES, asyncio.Event()

    async def take(self, scope: Scope, size: int) -> None:
        try:
            async with asyncio.timeout(_WAIT_SECONDS):
                while self._free < size:
                    self._given_back.clear()
                    await self._given_back.wait()
        except TimeoutError:
            raise Problem(503, "busy", "other large requests are in progress; send it again") from None
        self._free -= size
        scope["room"] = (self, size)

    def give_back(self, size: int) -> None:
        self._free += size
        self._given_back.set()


def release(scope: Scope) -> None:
    if held := scope.pop("room", None):
        held[0].give_back(held[1])
