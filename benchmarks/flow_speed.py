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
import torch
import uvloop

from clients.load.controller import in_turns
from clients.load.flows import FLOWS, REPORTS, SUBBANDS, FlowController, cell_of, levels
from clients.load.rig import rig
from slotwise_solver import Scheduler
from slotwise_solver.core.models.cqi import CQI_RATES

WARM_UP, BLOCKS = 3, 60


def ours(count: int, *, mixed: bool = False) -> Callable[[int], Any]:
    scenario, reports = cell_of(count, mixed=mixed)
    cell = Scheduler(scenario)
    return lambda slot: cell.report(**reports[slot])


def sionna(count: int) -> Callable[[int], Any]:
    torch.set_num_threads(1)
    scheduler = importlib.import_module("sionna.sys").PFSchedulerSUMIMO(count, SUBBANDS, 1)
    rates = torch.tensor(CQI_RATES[levels(count)], dtype=torch.float32).transpose(1, 2)[:, None]
    last = torch.ones(count)

    def serve(slot: int) -> None:
        last[:] = (scheduler(last, rates[slot])[..., 0] * rates[slot]).sum((0, 1))

    return serve


def main() -> int:
    sides = [ours(FLOWS), sionna(FLOWS), ours(10 * FLOWS), ours(FLOWS, mixed=True)]
    times = np.empty((WARM_UP + BLOCKS, len(sides)))
    for block in times:
        for side, serve in enumerate(sides):
            start = time.perf_counter()
            for slot in range(REPORTS):
                serve(slot)
            block[side] = (time.perf_counter() - start) * 1000 / REPORTS
    few, theirs, many, mixed = np.median(times[WARM_UP:], axis=0)
    with rig() as system:
        reporter = FlowController(system.url, "flows", mixed=False)
        http, floor = uvloop.run(
            in_turns([(reporter, system.port), (copy(reporter), system.floor_port)], 2000)
        )
    rows = [
        ("32 flows, against Sionna", few, theirs, 1.0),
        ("320 flows, against 32", many, few, 12.0),
        ("32 flows over HTTP, against the floor", http.ms(), floor.ms(), np.inf),
        ("32 flows with queues, deadlines and GBRs, against full buffers", mixed, few, np.inf),
    ]
    print("| Slot | Slotwise | Yardstick | Ratio | Target |\n" + "|---" * 5 + "|")
    for name, took, yardstick, target in rows:
        goal = f"{target:g}x" if target < np.inf else ""
        print(f"| {name} | {took:.3f} ms | {yardstick:.3f} ms | {took / yardstick:.2f}x | {goal} |")
    return int(bool(http.errors) or any(took > target * yardstick for _, took, yardstick, target in rows))


if __name__ == "__main__":
    sys.exit(main())
