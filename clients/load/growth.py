"""Time and memory as slots, arms and cells pile up. A part returns whether it met its targets."""

import time
from statistics import median

import httpx

from clients.load.connection import Connection
from clients.load.controller import UNKNOWN, Controller, in_turns
from clients.load.rig import rig

_FLAT = 1.1
_MOST_GROWTH = 12


async def soak(slots: int = 200_000, stages: int = 5) -> bool:
    """A cell of 100 arms that learns their model from reported rewards, so the worker is never done."""
    print("| Slots | p50 | API | Worker | Store |\n" + "|---" * 5 + "|")
    memories, errors = [], 0
    with rig() as system:
        controller = Controller(system.url, "soak", 100, model=UNKNOWN)
        for stage in range(1, stages + 1):
            (sample,) = await in_turns([(controller, system.port)], slots // stages, warm_up=0)
            memories.append(system.memory().values())
            errors += sample.errors
            sizes = " | ".join(f"{size:.0f} MiB" for size in memories[-1])
            print(f"| {stage * slots // stages:,} | {sample.ms():.2f} ms | {sizes} |", flush=True)
        # The machine's own speed drifts over minutes, so the slots of a new service are the yardstick.
        with rig() as new:
            lanes = [(controller, system.port), (Controller(new.url, "soak", 100, model=UNKNOWN), new.port)]
            old, young = await in_turns(lanes, 3000)
    print(f"\nIn turns after that, p50 is {old.ms():.2f} ms, and {young.ms():.2f} ms on a new service.")
    level = all(late <= _FLAT * early for early, late in zip(memories[1], memories[-1], strict=True))
    return level and old.ms() <= _FLAT * young.ms() and not errors


async def scale() -> bool:
    """Memory is what a cell adds, after 600 slots, to a service that has served a small one."""
    print("| Arms | Registering | Slot | API | Worker | Store |\n" + "|---" * 6 + "|")
    rows, errors = [], 0
    for arms in (10_000, 100_000):
        with rig() as system:
            await in_turns([(Controller(system.url, "small", 10), system.port)], 300)
            before = system.memory()
            controller = Controller(system.url, "large", arms, compact=True)
            (ours,) = await in_turns([(controller, system.port)], 600, warm_up=0)
            added = [size - before[role] for role, size in system.memory().items()]
            system.await_quiet()
            registering = median(
                Controller(system.url, f"more-{n}", arms, compact=True).registering for n in range(5)
            )
        rows.append([registering, ours.ms(), *added])
        errors += ours.errors
        print(
            f"| {arms:,} | {rows[-1][0]:.2f} s | {ours.ms():.1f} ms | "
            + " | ".join(f"{s:.0f} MiB" for s in added)
            + " |"
        )
    ratios = [large / small for small, large in zip(*rows, strict=True)]
    print("| Ratio | " + " | ".join(f"{ratio:.1f}x" for ratio in ratios) + " |")
    return not errors and max(ratios) <= _MOST_GROWTH


async def cells(count: int = 200, slots: int = 250) -> bool:
    """What a cell of 100 arms costs, for sizing."""
    with rig() as system:
        await in_turns([(Controller(system.url, "first", 100), system.port)], 300)
        before, errors = system.memory(), 0
        controllers = [Controller(system.url, f"cell-{n}", 100) for n in range(count)]
        registered, busy = system.memory(), system.processor_seconds()
        async with Connection(system.port) as link:
            for _ in range(slots):
                for controller in controllers:
                    errors += (await controller.drive(link, slots=1)).errors
        system.await_quiet()
        after, spent = (
            system.memory(),
            {role: t - busy[role] for role, t in system.processor_seconds().items()},
        )
        start = time.perf_counter()
        httpx.get(f"{system.url}/metrics", trust_env=False).raise_for_status()  # noqa: ASYNC210
        scrape = time.perf_counter() - start
    print(f"{count} cells of 100 arms, {slots} slots each")
    print(f"memory of a cell in the API: {1024 * (after['API'] - before['API']) / count:.0f} KiB")
    print(f"in the store, at registration: {1024 * (registered['store'] - before['store']) / count:.0f} KiB")
    print(f"and for each slot after: {1024 * (after['store'] - registered['store']) / count / slots:.2f} KiB")
    for role in ("API", "store"):
        print(f"processor time of a slot in the {role}: {1000 * spent[role] / count / slots:.2f} ms")
    print(f"of a cell's new plan in the worker: {1000 * spent['worker'] / count:.0f} ms")
    print(f"a scrape of /metrics: {1000 * scrape / count:.2f} ms a cell")
    return not errors
