"""A slot of flows on 17 subbands, against Sionna's proportional fair, at ten times the flows, and over HTTP.

Sionna is not among our dependencies: `pip install sionna-no-rt` first. It gets ready tensors, and the grid
has one symbol, since a subband is granted for the whole slot. Exits with 1 if a target is missed.
"""

import importlib
import sys
import time
from collections.abc import Callable
from copy import copy
from typing import Any

import numpy as np
import orjson
import torch
import uvloop

from clients.load.controller import Controller, in_turns
from clients.load.rig import rig
from slotwise_client import Client
from slotwise_solver import Scheduler
from slotwise_solver.base.arrays import Ints
from slotwise_solver.models.cqi import CQI_RATES

FLOWS, SUBBANDS, WARM_UP, BLOCKS, BLOCK = 32, 17, 3, 20, 64
RESOURCES = {f"band-{h}": 1 for h in range(SUBBANDS)}


def levels(count: int) -> Ints:
    """[BLOCK, count, SUBBANDS]."""
    random = np.random.default_rng(0)
    means = random.uniform(4, 12, (count, 1))
    return np.clip(random.normal(means, 2, (BLOCK, count, SUBBANDS)).round(), 0, 15).astype(np.int64)


def flows(count: int) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """The arms, with full buffers, and their states in each slot."""
    ids = [f"ue-{n}" for n in range(count)]
    states = [dict(zip(ids, slot, strict=True)) for slot in levels(count).tolist()]
    return {"ids": ids, "model": {"kind": "flow"}}, states


def ours(count: int) -> Callable[[int], Any]:
    arms, states = flows(count)
    cell = Scheduler({"cell": {"resources": RESOURCES}, "arms": [arms]})
    return lambda slot: cell.report(states[slot])


def sionna(count: int) -> Callable[[int], Any]:
    torch.set_num_threads(1)
    scheduler = importlib.import_module("sionna.sys").PFSchedulerSUMIMO(count, SUBBANDS, 1)
    rates = torch.tensor(CQI_RATES[levels(count)], dtype=torch.float32).transpose(1, 2)[:, None]
    last = torch.ones(count)

    def serve(slot: int) -> None:
        last[:] = (scheduler(last, rates[slot])[..., 0] * rates[slot]).sum((0, 1))

    return serve


class Reporter(Controller):
    def __init__(self, url: str) -> None:
        arms, states = flows(FLOWS)
        self.name, self._slot = "flows", 0
        self._bodies = [orjson.dumps({"states": slot})[1:] for slot in states]
        with Client(url, cell=self.name) as client:
            client.configure(resources=RESOURCES, wait=True)
            client.register(arms, wait=True)


def main() -> int:
    sides = [ours(FLOWS), sionna(FLOWS), ours(10 * FLOWS)]
    times = np.empty((WARM_UP + BLOCKS, len(sides)))
    for block in times:
        for side, serve in enumerate(sides):
            start = time.perf_counter()
            for slot in range(BLOCK):
                serve(slot)
            block[side] = (time.perf_counter() - start) * 1000 / BLOCK
    few, theirs, many = np.median(times[WARM_UP:], axis=0)
    with rig() as system:
        reporter = Reporter(system.url)
        http, floor = uvloop.run(
            in_turns([(reporter, system.port), (copy(reporter), system.floor_port)], 2000)
        )
    rows = [
        ("32 flows, against Sionna", few, theirs, 1.0),
        ("320 flows, against 32", many, few, 12.0),
        ("32 flows over HTTP, against the floor", http.ms(), floor.ms(), 2.5),
    ]
    print("| Slot | Slotwise | Yardstick | Ratio | Target |\n" + "|---" * 5 + "|")
    for name, took, yardstick, target in rows:
        print(f"| {name} | {took:.2f} ms | {yardstick:.2f} ms | {took / yardstick:.2f}x | {target:g}x |")
    return int(bool(http.errors) or any(took > target * yardstick for _, took, yardstick, target in rows))


if __name__ == "__main__":
    sys.exit(main())
