"""A slot of 32 flows on 17 subbands, with a `link` and without. Exits with 1 at over twice the time.

A new report comes in every other slot. Every slot with a link also has the acks of an earlier one.
"""

import sys
import time
from collections import deque
from typing import Any

import numpy as np

from benchmarks.offenders import fading
from clients.load.flows import FLOWS, SUBBANDS, cell_of
from slotwise_solver import Scheduler

SLOTS, SETTLED, MOST = 4000, 1000, 2.0
LINK = {"lag_ms": 7, "tries": 4}
VARIANTS = {  # the link, and how many slots late its acks are
    "no link": (None, 1),
    "acks in the next slot": (LINK, 1),
    "`choose_level`, acks in the next slot": (LINK | {"choose_level": True}, 1),
    "`choose_level`, acks 7 slots late": (LINK | {"choose_level": True}, 7),
}


def medians(*, mixed: bool) -> list[float]:
    """The variants take each slot in turn."""
    (scenario, reports), random = cell_of(FLOWS, mixed=mixed), np.random.default_rng(0)
    ids = list(reports[0]["states"])
    levels = np.stack([fading(random, (SLOTS // 2, SUBBANDS), 5 + n % 8, 2, 0.9) for n in range(FLOWS)], 1)
    cells = [
        Scheduler(scenario | {"cell": scenario["cell"] | {"link": link}}) for link, _ in VARIANTS.values()
    ]
    answers = [deque[Any]([None] * delay) for _, delay in VARIANTS.values()]
    times = np.empty((SLOTS, len(cells)))
    for slot in range(SLOTS):
        report = reports[slot % len(reports)] | {
            "states": dict(zip(ids, levels[slot // 2].tolist(), strict=True))
        }
        ages = {"level_ages": dict.fromkeys(ids, slot % 2)}
        for place, (cell, due) in enumerate(zip(cells, answers, strict=True)):
            fields = report | ages | {"feedback": due.popleft()} if place else report
            start, reply = time.perf_counter(), cell.report(**fields)
            times[slot, place] = time.perf_counter() - start
            due.append({"slot": slot, "acks": {id: random.random() > 0.2 for id in reply.assignments}})
    return list(np.median(times[SETTLED:], axis=0))


def main() -> int:
    columns = [medians(mixed=mixed) for mixed in (False, True)]
    print("| Cell | Full buffers | With queues, deadlines and GBRs |\n|---|---|---|")
    for place, name in enumerate(VARIANTS):
        entries = (f"{1e6 * own[place]:.0f} us, {own[place] / own[0]:.2f}x" for own in columns)
        print(f"| {name} | {' | '.join(entries)} |")
    return int(any(max(own) > MOST * own[0] for own in columns))


if __name__ == "__main__":
    sys.exit(main())
