"""What events and history add to a slot in process, and the bytes that a full history takes.

One cell takes turns with its journal and without. A turn is one second of the cell's clock, so its mean time
includes closing a second. The running sums from which a second is made are kept in both turns, since the
kernels do that; `step_speed` against another checkout shows their cost.
Exits with 1 if the journal adds 5% or more.
"""

import sys
import time
from collections.abc import Iterator
from contextlib import nullcontext
from itertools import cycle, islice
from typing import Any
from unittest.mock import patch

import msgspec
import numpy as np

from benchmarks.step_speed import Case, alike
from clients.load.flows import cell_of
from slotwise_solver import Scheduler
from slotwise_solver.engine.journal.notes import RINGS, Journal
from slotwise_solver.engine.live_cell import LiveCell

TURNS, WARM_UP, MOST_ADDED = 30, 2, 0.05
FLOW = {"model": {"kind": "flow", "deadline_ms": 100}}


def cases() -> Iterator[tuple[str, Case]]:
    """The longer a slot, the fewer slots share the cost of closing a second."""
    yield "16 flows, 1 ms slots", alike(16, FLOW, capacity=106)
    yield "16 flows, 10 ms slots", alike(16, FLOW, capacity=106, slot_ms=10)
    yield "32 flows on 17 subbands, 1 ms slots", cell_of(32, mixed=True)
    yield "1,000 flows, 10 ms slots", alike(1000, FLOW, capacity=273, slot_ms=10)


def mean_slot_seconds(scheduler: Scheduler, reports: list[dict[str, Any]], journal: bool) -> float:
    with nullcontext() if journal else patch.object(LiveCell, "_write_journal", lambda *_: None):
        start = time.perf_counter()
        for report in reports:
            scheduler.report(**report)
        return (time.perf_counter() - start) / len(reports)


def full_history_bytes(scheduler: Scheduler, reports: list[dict[str, Any]]) -> int:
    """The MessagePack of one second's notes, as the service stores them, times the seconds that are kept."""
    notes: list[Any] = []
    with patch.object(Journal, "add", lambda _, added: notes.extend(added)):
        mean_slot_seconds(scheduler, reports, journal=True)
    return sum(len(msgspec.msgpack.encode(note)) for note in notes[-2:]) * RINGS["history"]


def main() -> int:
    print("| Cell | A slot | With the journal, over without | Ten minutes of history |\n" + "|---" * 4 + "|")
    worst = 0.0
    for name, (scenario, some_reports) in cases():
        reports = list(islice(cycle(some_reports), round(1000 / scenario["cell"].get("slot_ms", 1))))
        scheduler = Scheduler(scenario)
        turns = [
            [mean_slot_seconds(scheduler, reports, journal) for journal in (True, False)]
            for _ in range(WARM_UP + TURNS)
        ]
        written, unwritten = np.array(turns[WARM_UP:]).T
        ratio, size = np.median(written / unwritten), full_history_bytes(scheduler, reports)
        print(f"| {name} | {np.median(written) * 1e6:,.0f} us | {ratio:.3f}x | {size / 1e6:.2f} MB |")
        worst = max(worst, ratio - 1)
    return int(worst >= MOST_ADDED)


if __name__ == "__main__":
    sys.exit(main())
