"""One cell's latency, beside the floor in the same run. A part returns whether it met its targets."""

import os
import time
from contextlib import ExitStack
from copy import copy
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from unittest.mock import patch

from clients.load import stores
from clients.load.connection import Connection
from clients.load.controller import Controller, Sample, in_turns
from clients.load.rig import rig
from slotwise_service.processes.scratch_service import scratch_service

_SIZES = ((100, False), (1000, False), (1000, True), (10_000, True))  # the arms, and whether as arrays
_RUNS, _NOISE = 5, 1.1


async def latency() -> bool:
    """Each row is the run with the middle ratio, of five on a new service each."""
    runs: list[list[list[Sample]]] = []
    for _ in range(_RUNS):
        with rig() as system:
            runs.append([])
            for arms, compact in _SIZES:
                controller = Controller(system.url, f"cell-{arms}-{compact}", arms, compact=compact)
                runs[-1].append(
                    await in_turns([(controller, system.port), (copy(controller), system.floor_port)], 3000)
                )
    print("| Arms | Report | p50 | p99 | Floor's p50 | Ratio | All runs |\n" + "|---" * 7 + "|")
    met = True
    for (arms, compact), pairs in zip(_SIZES, zip(*runs, strict=True), strict=True):
        ratios = [ours.ms() / floor.ms() for ours, floor in pairs]
        ours, floor = pairs[ratios.index(ratio := median(ratios))]
        met &= not any(sample.errors for sample, _ in pairs)
        print(
            f"| {arms:,} | {'arrays' if compact else 'by id'} | {ours.ms():.2f} ms | {ours.ms(99):.2f} ms | "
            f"{floor.ms():.2f} ms | {ratio:.2f}x | {min(ratios):.2f} to {max(ratios):.2f} |"
        )
    with rig() as system:
        with rig("--workers", "2") as other:
            one, two = await in_turns(
                [(Controller(r.url, "kept", 100), r.port) for r in (system, other)], 3000
            )
        met &= two.ms() <= _NOISE * one.ms() and not two.errors
        print(f"\n100 arms: p50 is {one.ms():.2f} ms with one API process, and {two.ms():.2f} ms with two.")
    return met


async def outside() -> bool:
    """100 arms on each kind of store, all in turns. The outside ones are `redis-server` over TCP."""
    with TemporaryDirectory() as folder, ExitStack() as stack:
        alone = stack.enter_context(stores.server(Path(folder), "--appendonly", "yes"))
        primary, _ = stack.enter_context(stores.pair(Path(folder)))
        rigs = {
            "Embedded": stack.enter_context(rig()),
            "Outside": stack.enter_context(rig(redis_url=alone.url)),
            "Outside, `--min-replicas 1`": stack.enter_context(
                rig("--min-replicas", "1", redis_url=primary.url)
            ),
        }
        controllers = [(Controller(system.url, "cell", 100), system) for system in rigs.values()]
        lanes = [
            (copy(own), port) for own, system in controllers for port in (system.port, system.floor_port)
        ]
        samples = await in_turns(lanes, 5000)
    print("| Store | p50 | p99 | Floor's p50 | Ratio |\n" + "|---" * 5 + "|")
    for name, ours, floor in zip(rigs, samples[::2], samples[1::2], strict=True):
        times = " | ".join(f"{ms:.2f} ms" for ms in (ours.ms(), ours.ms(99), floor.ms()))
        print(f"| {name} | {times} | {ours.ms() / floor.ms():.2f}x |")
    return not any(sample.errors for sample in samples)


async def first_slots(slots: int = 2500, target: float = 30) -> bool:
    """A start with no kernel on disk, and the slots from the moment that it is ready."""
    with TemporaryDirectory() as empty, patch.dict(os.environ, NUMBA_CACHE_DIR=empty):
        start = time.perf_counter()
        with scratch_service() as service:
            compiling = time.perf_counter() - start
            controller = Controller(service.url, "first", 100)
            async with Connection(int(service.url.rpartition(":")[2])) as link:
                first, later = [await controller.drive(link, slots=slots) for _ in range(2)]
        start = time.perf_counter()
        with scratch_service():
            loading = time.perf_counter() - start
    print(f"Ready after {compiling:.0f} s, and after {loading:.1f} s at the next start.")
    print(
        f"The slowest of the first {slots:,} slots took {first.ms(100):.1f} ms. That is "
        f"{first.ms(100) / later.ms():.1f}x the later median of {later.ms():.2f} ms; the target is {target}x."
    )
    return first.ms(100) <= target * later.ms() and not first.errors
