"""`Scheduler.report` on small and large cells, and what slices, `applied` and the baselines add to it.

With a folder that holds another checkout, as in `make bench NAME=step_speed ARGS=../old`, that code is timed
too, by its own copy of this file. Each side is a process, and all cells of all sides take turns, so that they
meet the same load on the machine. Exits with 1 if a variant takes over 1.5 times its plain cell's time.
"""

import gc
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from clients.load.flows import cell_of
from slotwise_solver import Scheduler

TURNS, WARM_UP, REPORTS, CLIFF = 60, 10, 64, 1.5
CQI = {"kind": "throughput", "rates": "cqi", "transitions": np.full((16, 16), 1 / 16)}
Case = tuple[dict[str, Any], list[dict[str, Any]]]


def alike(count: int, arm: dict[str, Any], *, applied: bool = False, **cell: Any) -> Case:
    ids, random = [f"ue-{n}" for n in range(count)], np.random.default_rng(0)
    levels = np.clip(random.normal(random.uniform(4, 12, count), 2, (REPORTS, count)).round(), 0, 15)
    reports: list[dict[str, Any]] = [
        {"states": dict(zip(ids, row, strict=True))} for row in levels.astype(int).tolist()
    ]
    for report in reports:
        if arm["model"]["kind"] == "flow":
            report["backlogs"] = dict(zip(ids, random.integers(0, 3000, count).tolist(), strict=True))
        if applied:
            report["applied"] = {ids[n]: "default" for n in random.integers(0, count, 2)}
    return {"cell": cell, "arms": [{"ids": ids, **arm}]}, reports


def cases() -> Iterator[tuple[str, Case]]:
    """A variant is named after its plain cell and a comma."""
    for count in (30, 1000, 10_000):
        yield (
            f"{count} arms with shares",
            alike(count, {"model": CQI, "min_share": 0.05}, capacity=count // 10),
        )
    for name, model, capacity, own in (
        ("16 arms", CQI, 2, "random"),
        ("16 flows", {"kind": "flow"}, 106, "qos"),
    ):
        arm, slices = {"model": model}, {"s": {"min_share": 0.3}}
        yield name, alike(16, arm, capacity=capacity)
        yield f"{name}, a slice", alike(16, arm | {"slice": "s"}, capacity=capacity, slices=slices)
        yield f"{name}, `applied`", alike(16, arm, capacity=capacity, applied=True)
        for policy in ("proportional-fair", "round-robin", "myopic", own):
            yield f"{name}, `{policy}`", alike(16, arm, capacity=capacity, policy=policy)
    for count in (32, 320):
        yield f"{count} full buffers on 17 subbands", cell_of(count, mixed=False)
    yield "32 flows with queues on 17 subbands", cell_of(32, mixed=True)


def side() -> None:
    """Time a block of the cell that each line names; after an empty line, give the longest collection."""
    cells = {name: (Scheduler(scenario), reports) for name, (scenario, reports) in cases()}
    marks: list[float] = []
    for line in sys.stdin:
        scheduler, reports = cells[line.strip() or "16 flows"]
        if not line.strip():
            gc.collect()
            gc.callbacks.append(lambda *_: marks.append(time.perf_counter()))
            reports = reports * 600
        start = time.perf_counter()
        for report in reports:
            scheduler.report(**report)
        took = (time.perf_counter() - start) / len(reports)
        print(took if line.strip() else np.diff(marks)[::2].max(initial=0), flush=True)


def main(other: list[str]) -> int:
    names, here = [name for name, _ in cases()], Path(__file__).parents[1]
    with ExitStack() as stack:
        sides = [
            stack.enter_context(
                subprocess.Popen(
                    [sys.executable, f"{root}/benchmarks/step_speed.py", "side"],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    text=True,
                    env=os.environ | {"PYTHONPATH": f"{root}/solver:{root}/clients/python:{root}"},
                )
            )
            for root in (here, *other)
        ]

        def ask(name: str) -> Iterator[float]:
            for each in sides:
                assert each.stdout
                print(name, file=each.stdin, flush=True)
                yield float(each.stdout.readline()) * 1e6

        times = np.array([[list(ask(name)) for name in names] for _ in range(WARM_UP + TURNS)])[WARM_UP:]
        pauses = list(ask(""))
    print("| Cell | A slot | Over its plain cell | Over the other checkout |\n" + "|---" * 4 + "|")
    worst = 0.0
    for place, name in enumerate(names):
        ours, plain = times[:, place, 0], times[:, names.index(name.partition(",")[0]), 0]
        cliff, against = np.median(ours / plain), np.median(ours / times[:, place, -1])
        worst, ratios = max(worst, cliff), (f"{cliff:.2f}x" * ("," in name), f"{against:.2f}x" * len(other))
        print(f"| {name} | {np.median(ours):,.0f} us | {' | '.join(ratios)} |")
    print(
        "The longest garbage collection in 38,400 slots:",
        ", against ".join(f"{p / 1000:.1f} ms" for p in pauses),
    )
    return int(worst > CLIFF)


if __name__ == "__main__":
    sys.exit(side() if sys.argv[1:] == ["side"] else main(sys.argv[1:]))  # type: ignore[func-returns-value]
