"""How many bytes of large bodies one API process works on at once.

A request takes its body's size from the budget before the body is read. It gives that back only when it ends,
since the parsed values stay in memory until then.
"""

import asyncio

from starlette.types import Scope

from slotwise_service.base.errors import Problem

_BYTES = 80 * 2**20
_WAIT_SECONDS = 20


class BodyBudget:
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
        scope["body_budget"] = (self, size)

    def give_back(self, size: int) -> None:
        self._free += size
        self._given_back.set()


def release(scope: Scope) -> None:
    if held := scope.pop("body_budget", None):
        held[0].give_back(held[1])
