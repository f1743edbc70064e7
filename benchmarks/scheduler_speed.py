"""`Scheduler.report`, by id with the guard on, against proportional fair in plain numpy.

Both take a dict of CQIs and return a dict of the served. They take turns, in blocks of 100 slots.
Exits with 1 if a median is over 4 times the baseline's.
"""

import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from slotwise_solver import Scheduler
from slotwise_solver.core.models.cqi import CQI_RATES

TARGET, WARM_UP, BLOCKS, BLOCK = 4.0, 10, 200, 100
Serve = Callable[[dict[str, int]], Any]


def proportional_fair(ids: list[str], capacity: int) -> Serve:
    average = np.ones(len(ids))

    def serve(states: dict[str, int]) -> dict[str, str]:
        rates = CQI_RATES[np.fromiter(map(states.__getitem__, ids), np.int64, len(ids))]
        served = np.argpartition(-rates / average, capacity)[:capacity]
        average[:] *= 0.99
        average[served] += 0.01 * rates[served]
        return {ids[n]: "default" for n in served.tolist()}

    return serve


def measure(count: int, learns: bool) -> tuple[Any, Any]:
    """The median and the mean of the blocks, in microseconds a slot: ours, then the baseline's."""
    ids, capacity, random = [f"ue-{n}" for n in range(count)], count // 10, np.random.default_rng(0)
    model = {
        "kind": "throughput",
        "rates": "cqi",
        "transitions": None if learns else np.full((16, 16), 1 / 16),
    }
    arms = [{"ids": ids, "model": model, "min_share": 0.05}]
    sides: list[Serve] = [
        Scheduler({"cell": {"capacity": capacity}, "arms": arms}).report,
        proportional_fair(ids, capacity),
    ]
    times, means = np.empty((WARM_UP + BLOCKS, 2)), random.uniform(4, 12, count)
    for block in times:
        levels = np.clip(random.normal(means, 2, (BLOCK, count)).round(), 0, 15).astype(int)
        reports = [dict(zip(ids, row, strict=True)) for row in levels.tolist()]
        for side, serve in enumerate(sides):
            start = time.perf_counter()
            for states in reports:
                serve(states)
            block[side] = (time.perf_counter() - start) * 1e6 / BLOCK
    return np.median(times[WARM_UP:], axis=0), times[WARM_UP:].mean(axis=0)


def main() -> int:
    print(
        "| Arms | Channel model | `Scheduler` | Proportional fair | Ratio | Of the means |\n"
        + "|---" * 6
        + "|"
    )
    missed = False
    for count in (30, 1000):
        for learns in (False, True):
            (ours, theirs), means = measure(count, learns)
            missed |= ours > TARGET * theirs
            figures = f"{ours:.0f} us | {theirs:.1f} us | {ours / theirs:.1f}x | {means[0] / means[1]:.1f}x"
            print(f"| {count:,} | {'learned' if learns else 'given'} | {figures} |")
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
