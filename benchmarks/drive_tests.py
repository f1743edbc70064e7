"""Tight shares on sets of 12 traces, drawn from a folder: `make bench NAME=drive_tests ARGS=FOLDER`.

A trace takes part if it has 1,000 rows, and a CQI in four fifths of them. Exits with 1 if `auto` earns under
97% of hindsight on average, or gives any user under 0.135.
"""

import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np

from benchmarks.promises import CAPACITY, USERS, run
from slotwise_service.base.errors import CommandError
from slotwise_service.cli.trace_files import Reading, read_traces
from slotwise_solver.core.arrays import Ints
from slotwise_solver.studies.traces import Replay, hindsight

SHARE, SLOTS, SEEDS = 0.14, 1000, range(100, 120)


def traces(folder: Path) -> Iterator[Ints]:
    for path in sorted(folder.rglob("*.csv")):
        with suppress(CommandError):
            levels = read_traces([path], Reading(SLOTS)).levels[:, 0]
            if len(levels) == SLOTS and (levels >= 0).mean() > 0.8:
                yield levels


def figures(levels: Ints) -> tuple[float, float]:
    ours = Replay.of(levels, run(levels, {"min_share": SHARE}))
    return ours.reward / hindsight(levels, CAPACITY, SHARE), ours.smallest_share


def main(folder: str) -> int:
    levels = np.column_stack(list(traces(Path(folder))))
    sets = [np.random.default_rng(seed).choice(levels, USERS, replace=False, axis=1) for seed in SEEDS]
    with ProcessPoolExecutor() as pool:
        earned, shares = np.array(list(pool.map(figures, sets))).T
    print(f"{len(sets)} sets from {levels.shape[1]} traces")
    print(f"Of hindsight: {earned.mean():.1%}, from {earned.min():.1%} to {earned.max():.1%}")
    print(f"The smallest share: {shares.min():.3f} to {shares.max():.3f}")
    return int(earned.mean() < 0.97 or shares.min() < 0.135)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
