"""Many cells at once, beside the floor in the same run, while arms join and leave and the worker trains."""

import asyncio
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from copy import copy

import httpx
import orjson

from clients.load.connection import Connection
from clients.load.controller import UNKNOWN, Controller, Sample, all_at_once
from clients.load.rig import Rig, rig

_TURNS, _SECONDS = 6, 4.0


async def traffic(cells: int = 32, rate: float = 10) -> bool:
    """A controller for each cell of 100 arms. The service and the floor take turns."""
    print(
        "| Load | Slots a second | p50 | p99 | Floor's p50 | Floor's p99 | Ratio of p99 | Target |\n"
        + "|---" * 8
        + "|"
    )
    with rig() as system:
        controllers = [Controller(system.url, f"cell-{n}", 100) for n in range(cells)]
        await all_at_once(controllers, system.port, 1.0, None)
        system.await_quiet()
        async with _churn(system, [controller.name for controller in controllers]):
            met = await _row(f"{rate:g} a second each", system, controllers, rate, 2)
            async with _training(system):
                met &= await _row("- and training", system, controllers, rate, 3)
                met &= await _row("Closed loop, and training", system, controllers, None, None)
    return met


async def _row(
    load: str, system: Rig, controllers: Sequence[Controller], rate: float | None, target: float | None
) -> bool:
    sides, start = (
        ((controllers, system.port), (list(map(copy, controllers)), system.floor_port)),
        time.perf_counter(),
    )
    turns = [
        [await all_at_once(*side, _SECONDS, rate) for side in sides] for _ in range(_TURNS if rate else 2)
    ]
    ours, floor = map(Sample.join, zip(*turns, strict=True))
    pace, ratio = 2 * len(ours.latencies) / (time.perf_counter() - start), ours.ms(99) / floor.ms(99)
    print(
        f"| {load} | {pace:,.0f} | {ours.ms():.1f} ms | {ours.ms(99):.1f} ms | {floor.ms():.1f} ms | "
        f"{floor.ms(99):.1f} ms | {ratio:.2f}x | {f'{target}x' if target else ''} |",
        flush=True,
    )
    return not ours.errors and (target is None or ratio <= target)


@asynccontextmanager
async def _training(system: Rig) -> AsyncIterator[None]:
    """The worker trains DeepPOW for as long as the block lasts."""
    controller = Controller(system.url, "deep", 10, model=UNKNOWN, policy="deeppow")
    async with (
        Connection(system.port) as link,
        httpx.AsyncClient(base_url=system.url, timeout=120, trust_env=False) as http,
    ):
        await controller.drive(link, slots=200)
        (await http.post("/cells/deep/retrain?wait=true")).raise_for_status()
        before = (await http.get("/cells/deep")).json()["updates"]
        (await http.post("/cells/deep/retrain", json={"updates": 10**6})).raise_for_status()
        yield
        if (await http.get("/cells/deep")).json()["updates"] == before:
            raise RuntimeError("the worker did not train during the measurement")


@asynccontextmanager
async def _churn(system: Rig, cells: list[str]) -> AsyncIterator[None]:
    """Twice a second an arm joins or leaves a cell."""
    arm = orjson.dumps({"id": "visitor", "model": {"kind": "throughput", "rates": "cqi"}})

    async def come_and_go() -> None:
        async with Connection(system.port) as link:
            for cell in cells * 1000:
                for method, path, body in (("POST", "/arms", arm), ("DELETE", "/arms/visitor", b"")):
                    if (status := await link.post(f"{path}?cell={cell}", body, method)) >= 300:
                        raise RuntimeError(f"{method} {path} gave {status}")
                    await asyncio.sleep(0.5)

    async with asyncio.TaskGroup() as tasks:
        task = tasks.create_task(come_and_go())
        yield
        task.cancel()
