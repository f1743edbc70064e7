"""A controller that reports one cell's slots, and what is measured of it."""

import asyncio
import time
from collections.abc import Iterable, Sequence
from contextlib import AsyncExitStack
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import orjson

from clients.load.connection import Connection
from slotwise_client import Client

UNKNOWN = {"kind": "unknown", "n_states": 16, "group": "users"}

_BODIES, _TURN = 64, 100
_PATIENCE = 120  # seconds for one reply


@dataclass
class Sample:
    """The latencies of the requests that succeeded, in seconds, and a count of the others."""

    latencies: list[float] = field(default_factory=list)
    errors: int = 0

    @classmethod
    def join(cls, parts: Iterable["Sample"]) -> Self:
        whole = cls()
        for part in parts:
            whole.latencies += part.latencies
            whole.errors += part.errors
        return whole

    def ms(self, percentile: float = 50) -> float:
        return 1000 * float(np.percentile(self.latencies or [np.nan], percentile))


class Controller:
    """Registers users with CQI states and a minimum share, so the guard is on, and room for a tenth of them.

    Args:
        compact: Report arrays in roster order, not objects by id.
        model: Another with 16 states. Its rewards are then reported too.
    """

    def __init__(
        self,
        url: str,
        name: str,
        arms: int,
        *,
        compact: bool = False,
        model: dict[str, Any] | None = None,
        policy: str = "auto",
    ) -> None:
        self.name, self._slot, ids = name, 0, [f"ue-{n}" for n in range(arms)]
        with Client(url, cell=name) as client:
            client.configure(capacity=max(arms // 10, 1), policy=policy, guard=True, wait=True)
            arm = {"ids": ids, "model": model or {"kind": "throughput", "rates": "cqi"}, "min_share": 0.05}
            start = time.perf_counter()
            roster = client.register(arm, wait=True)["roster"]
            self.registering = time.perf_counter() - start  # seconds, until the plan was live

        def form(values: list[Any]) -> Any:
            return values if compact else dict(zip(ids, values, strict=True))

        random, self._bodies = np.random.default_rng(arms), []
        means = random.uniform(2, 13, arms)
        for _ in range(_BODIES):
            states = np.clip(random.normal(means, 2).round(), 0, 15).astype(int)
            report = {"states": form(states.tolist()), **({"roster": roster} if compact else {})}
            if model:
                report["feedback"] = {"rewards": form(random.random(arms).round(3).tolist())}
            self._bodies.append(orjson.dumps(report)[1:])

    def body(self) -> bytes:
        return b'{"slot":%d,' % self._slot + self._bodies[self._slot % _BODIES]

    async def drive(
        self, link: Connection, *, slots: int = 10**6, seconds: float = 600, rate: float | None = None
    ) -> Sample:
        """Report so many slots, for at most so long: each on the last one's reply, or `rate` a second.

        At a fixed rate a latency counts from when the report was due, so a stall is charged to every
        slot that it delays.
        """
        sample, start = Sample(), time.perf_counter()
        async with asyncio.timeout(seconds + _PATIENCE):
            for n in range(slots):
                body = self.body()
                sent = time.perf_counter()
                if sent - start > seconds:
                    break
                if rate and (due := start + n / rate) > sent:
                    await asyncio.sleep(due - sent)
                    sent = time.perf_counter()  # the timer's own lateness is not the service's
                elif rate:
                    sent = due
                self._slot += 1
                if await link.post(f"/slots?cell={self.name}", body) == 200:
                    sample.latencies.append(time.perf_counter() - sent)
                else:
                    sample.errors += 1
        return sample


async def in_turns(lanes: Sequence[tuple[Controller, int]], slots: int, warm_up: int = 500) -> list[Sample]:
    """Each controller on its port, in short turns, so that all meet the machine in the same moods."""
    async with AsyncExitStack() as stack:
        links = [
            (controller, await stack.enter_async_context(Connection(port))) for controller, port in lanes
        ]
        for controller, link in links:
            await controller.drive(link, slots=warm_up)
        turns = [
            [await controller.drive(link, slots=_TURN) for controller, link in links]
            for _ in range(0, slots, _TURN)
        ]
    return [Sample.join(lane) for lane in zip(*turns, strict=True)]


async def all_at_once(
    controllers: Sequence[Controller], port: int, seconds: float, rate: float | None
) -> Sample:
    """At a fixed rate, their slots are spread evenly."""

    async def drive(place: int, controller: Controller) -> Sample:
        async with Connection(port) as link:
            await asyncio.sleep(0.05 + place / len(controllers) / rate if rate else 0)
            return await controller.drive(link, seconds=seconds, rate=rate)

    return Sample.join(await asyncio.gather(*(drive(*pair) for pair in enumerate(controllers))))
