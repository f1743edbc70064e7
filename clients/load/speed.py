"""Latency and throughput, beside the floor in the same run. A part returns whether it met its targets."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from copy import copy

import httpx

from clients.load.connection import Connection
from clients.load.controller import UNKNOWN, Controller, Sample, in_turns
from clients.load.rig import Rig, rig

# The arms, whether the report is compact, and the most times the floor
_SIZES = ((100, False, 2), (1000, False, 3), (1000, True, 3), (10_000, True, 8))
_NOISE = 1.1


async def latency() -> bool:
    print("| Arms | Report | p50 | p99 | Floor's p50 | Ratio | Target |\n" + "|---" * 7 + "|")
    met = True
    with rig() as system:
        for arms, compact, target in _SIZES:
            controller = Controller(system.url, f"cell-{arms}-{compact}", arms, compact=compact)
            ours, floor = await in_turns(
                [(controller, system.port), (copy(controller), system.floor_port)], 3000
            )
            met &= ours.ms() <= target * floor.ms() and not ours.errors
            print(
                f"| {arms:,} | {'arrays' if compact else 'by id'} | {ours.ms():.2f} ms | "
                f"{ours.ms(99):.2f} ms | {floor.ms():.2f} ms | {ours.ms() / floor.ms():.2f}x | {target}x |"
            )
        with rig("--workers", "2") as other:
            one, two = await in_turns(
                [(Controller(r.url, "kept", 100), r.port) for r in (system, other)], 3000
            )
        met &= two.ms() <= _NOISE * one.ms() and not two.errors
        print(f"\n100 arms: p50 is {one.ms():.2f} ms with one API process, and {two.ms():.2f} ms with two.")

        controller = Controller(system.url, "served", 100)
        async with Connection(system.port) as link:
            await controller.drive(link, slots=1000)
            idle = await controller.drive(link, slots=4000, rate=200)
            async with _training(system):
                busy = await controller.drive(link, slots=4000, rate=200)
    print(
        f"100 arms at 200 slots a second: p99 is {idle.ms(99):.2f} ms, and {busy.ms(99):.2f} ms while "
        f"the worker trains: {busy.ms(99) / idle.ms(99):.2f}x, against a target of 3x."
    )
    return met and busy.ms(99) <= 3 * idle.ms(99) and not busy.errors


async def traffic(cells: int = 32, seconds: float = 15, rate: float = 10) -> bool:
    """A controller for each cell of 100 arms, while arms join and leave and a deep policy trains."""
    print("| Load | Target | Slots a second | p50 | p99 | Errors |\n" + "|---" * 6 + "|")
    errors = 0
    with rig() as system:
        controllers = [Controller(system.url, f"cell-{n}", 100) for n in range(cells)]
        async with _training(system), _churn(system, [controller.name for controller in controllers]):
            for pace in (None, rate):
                for label, port in (("Slotwise", system.port), ("floor", system.floor_port)):
                    start = time.perf_counter()
                    sample = await _all_at_once(controllers, port, seconds, pace)
                    pace_reached = len(sample.latencies) / (time.perf_counter() - start)
                    load = f"{pace:g} a second each" if pace else "closed loop"
                    print(
                        f"| {cells} controllers, {load} | {label} | {pace_reached:,.0f} | "
                        f"{sample.ms():.1f} ms | {sample.ms(99):.1f} ms | {sample.errors} |"
                    )
                    errors += sample.errors
    return not errors


async def _all_at_once(
    controllers: list[Controller], port: int, seconds: float, rate: float | None
) -> Sample:
    async def drive(place: int, controller: Controller) -> Sample:
        await asyncio.sleep(place / len(controllers) / rate if rate else 0)
        async with Connection(port) as link:
            return await controller.drive(link, seconds=seconds, rate=rate)

    return Sample.join(await asyncio.gather(*(drive(*pair) for pair in enumerate(controllers))))


@asynccontextmanager
async def _training(system: Rig) -> AsyncIterator[None]:
    """The worker trains DeepPOW for as long as the block lasts."""
    controller = Controller(system.url, "deep", 10, model=UNKNOWN, policy="deeppow")
    async with Connection(system.port) as link, httpx.AsyncClient(base_url=system.url, timeout=120) as http:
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
    arm = {"id": "visitor", "model": {"kind": "throughput", "rates": "cqi"}}

    async def come_and_go() -> None:
        async with httpx.AsyncClient(base_url=system.url, timeout=60) as http:
            for cell in cells * 1000:
                (await http.post("/arms", params={"cell": cell}, json=arm)).raise_for_status()
                await asyncio.sleep(0.5)
                (await http.delete("/arms/visitor", params={"cell": cell})).raise_for_status()
                await asyncio.sleep(0.5)

    async with asyncio.TaskGroup() as tasks:
        task = tasks.create_task(come_and_go())
        yield
        task.cancel()
