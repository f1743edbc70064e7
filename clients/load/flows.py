"""Cells of flows at a fixed rate: how many slots a second one cell holds, and one API process."""

from typing import Any

import numpy as np
import orjson

from clients.load.controller import Controller, all_at_once
from clients.load.rig import rig
from slotwise_client import Client
from slotwise_solver.core.arrays import Ints

FLOWS, SUBBANDS, REPORTS = 32, 17, 64
RESOURCES = {f"band-{h}": 1 for h in range(SUBBANDS)}

_LOADS = ((1, 100), (1, 500), (1, 1000), (1, None), (5, 100), (10, 100), (20, 100), (10, None))  # cells, rate
_SECONDS = 6


def levels(count: int) -> Ints:
    """[REPORTS, count, SUBBANDS]."""
    random = np.random.default_rng(0)
    means = random.uniform(4, 12, (count, 1))
    return np.clip(random.normal(means, 2, (REPORTS, count, SUBBANDS)).round(), 0, 15).astype(np.int64)


def cell_of(count: int, *, mixed: bool) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """A scenario and its reports. If `mixed`, half have short queues and deadlines, and an eighth a GBR."""
    ids = [f"ue-{n}" for n in range(count)]
    reports = [{"states": dict(zip(ids, slot, strict=True))} for slot in levels(count).tolist()]
    arms: list[dict[str, Any]] = [{"ids": ids, "model": {"kind": "flow"}}]
    if mixed:
        timed, promised, random = count // 2, count * 5 // 8, np.random.default_rng(1)
        arms = [
            {"ids": ids[:timed], "model": {"kind": "flow", "deadline_ms": 50}},
            {"ids": ids[timed:promised], "model": {"kind": "flow"}, "min_rate": 6 / count},
            {"ids": ids[promised:], "model": {"kind": "flow"}},
        ]
        for report in reports:
            backlogs = random.integers(1, 200, timed) * (random.random(timed) < 0.3)
            report["backlogs"] = dict(zip(ids, backlogs.tolist(), strict=False))
    return {"cell": {"resources": RESOURCES}, "arms": arms}, reports


class FlowController(Controller):
    def __init__(self, url: str, name: str, *, mixed: bool) -> None:
        scenario, reports = cell_of(FLOWS, mixed=mixed)
        self.name, self._slot = name, 0
        self._bodies = [orjson.dumps(report)[1:] for report in reports]
        with Client(url, cell=name) as client:
            client.apply(scenario, wait=True)


async def flows() -> bool:
    print("| Cells | Slots a second each | In all | p50 | p99 |\n" + "|---" * 5 + "|")
    errors = 0
    with rig() as system:
        controllers = [FlowController(system.url, f"cell-{n}", mixed=True) for n in range(20)]
        for cells, rate in _LOADS:
            await all_at_once(controllers[:cells], system.port, 1, rate)
            sample = await all_at_once(controllers[:cells], system.port, _SECONDS, rate)
            errors += sample.errors
            load = f"{rate:,}" if rate else "closed loop"
            print(
                f"| {cells} | {load} | {len(sample.latencies) / _SECONDS:,.0f} | "
                f"{sample.ms():.1f} ms | {sample.ms(99):.1f} ms |",
                flush=True,
            )
    return not errors
