"""Shares, waits, rates, slices and fairness under `auto`, on simulated fading and on CQI traces.

Each argument is FOLDER:COLUMN, whose CSV files are the users. Exits with 1 if a target is missed.
"""

import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from slotwise_service.cli.trace_files import Reading, read_traces
from slotwise_solver import Scheduler
from slotwise_solver.core.arrays import Bools, Floats, Ints
from slotwise_solver.studies.traces import Replay, hindsight, longest_waits, rates_of, schedule

CAPACITY, USERS, SEEDS = 2, 12, (11, 12, 13)
Figure = tuple[str, float, float, float]  # its name, its value, and the least and most that it should be


def fading(seed: int, slots: int, correlation: float, users: int = USERS) -> Ints:
    """Mean CQIs from 3 to 13, and Gaussian fading of 2.3 CQI steps with this correlation between slots."""
    random = np.random.default_rng(seed)
    means, now, rows = random.uniform(3, 13, users), random.normal(size=users), []
    for _ in range(slots):
        now = correlation * now + np.sqrt(1 - correlation**2) * random.normal(size=users)
        rows.append(means + 2.3 * now)
    return np.clip(np.rint(rows), 0, 15).astype(np.int64)


def run(levels: Ints, terms: list[dict[str, Any]] | dict[str, Any], **settings: Any) -> Bools:
    each = terms if isinstance(terms, list) else [terms] * levels.shape[1]
    arms = [{"id": n, "model": {"kind": "throughput", "rates": "cqi"}, **own} for n, own in enumerate(each)]
    scheduler = Scheduler({"cell": {"capacity": CAPACITY, **settings}, "arms": arms})
    return schedule(levels, scheduler, scheduler.cell()["roster"])


def share_margin(levels: Ints, served: Bools, shares: Floats | float, window: int | None = None) -> float:
    """The fewest services that any user ever had to spare over its bound; negative if that was broken."""
    margins = []
    for user, share in enumerate(np.broadcast_to(shares, levels.shape[1])):
        got = np.cumsum(np.append(0, served[levels[:, user] > 0, user]))
        margins.append((got - 0.75 * share * np.arange(len(got))).min() + 1)
        if window and len(got) > window:
            margins.append((got[window:] - got[:-window]).min() - 0.9 * share * window + 1)
    return float(min(margins))


def fairest(levels: Ints, priorities: Floats, capacity: int = CAPACITY) -> float:
    """At least the best weighted geometric mean of the rates, by Frank-Wolfe and its duality gap."""
    rates, weights = rates_of(levels), priorities / priorities.sum()
    means, best = rates.mean(axis=0) * capacity / len(weights), np.inf
    for step in range(2, 400):
        order = np.argsort(np.argsort(-rates * weights / means, axis=1), axis=1)
        corner = (rates * (order < capacity)).mean(axis=0)
        best = min(best, weights @ np.log(means) + weights @ (corner / means - 1))
        means += 2 / (step + 2) * (corner - means)
    return float(np.exp(best))


def figures(levels: Ints) -> Iterator[Figure]:
    rates, users, inf = rates_of(levels), levels.shape[1], np.inf
    for share in (0.1, 0.14):
        served, best = run(levels, {"min_share": share}), hindsight(levels, CAPACITY, share)
        ours = Replay.of(levels, served)
        yield f"Share {share}: % of hindsight", 100 * ours.reward / best, 0, inf
        yield "- smallest share", ours.smallest_share, 0, inf
        yield "- services to spare", share_margin(levels, served, share), 0, inf
    fair = Replay.of(levels, run(levels, {}, policy="proportional-fair", options={"averaging": 0.001}))
    yield (
        "- proportional fair at 0.001: % of hindsight",
        100 * fair.reward / best,
        0,
        100 * ours.reward / best,
    )
    yield "- its smallest share", fair.smallest_share, 0, inf

    served = run(levels, {"min_share": 0.14}, window=100)
    yield "Share 0.14, window 100: % of hindsight", 100 * Replay.of(levels, served).reward / best, 0, inf
    yield "- services to spare", share_margin(levels, served, 0.14, 100), 0, inf

    served = run(levels, {"max_wait": 20})
    yield (
        "Wait 20: % of best CQI",
        100 * Replay.of(levels, served).reward / hindsight(levels, CAPACITY, 0),
        0,
        inf,
    )
    yield "- longest wait", longest_waits(levels, served).max(), 0, 20

    available = (levels >= 0).sum(axis=0)
    floors = 0.7 * CAPACITY / users * rates.sum(axis=0) / available
    earned = rates * run(levels, [{"min_rate": floor} for floor in floors])
    yield (
        "Rate floors: % of hindsight",
        100 * earned.sum() / len(levels) / hindsight(levels, CAPACITY, 0, floors),
        96,
        inf,
    )
    yield "- % of the worst floor", 100 * (earned.sum(axis=0) / available / floors).min(), 98, inf

    thirds = np.argsort(np.argsort(rates.mean(axis=0))) * 3 // users
    slices = {"0": {"min_share": 0.4}, "1": {}, "2": {"max_share": 0.3}}
    served = run(levels, [{"slice": str(third)} for third in thirds], slices=slices)
    weak, _, strong = np.bincount(thirds, served.mean(axis=0)) / CAPACITY
    yield "Slices: the weak users' share, at least 0.4", weak, 0.395, inf
    yield "- the strong users', at most 0.3", strong, 0, 0.305
    yield "- capacity left idle", 1 - served.sum() / CAPACITY / len(levels), 0, 0

    priorities = np.resize([1.0, 2.0, 3.0], users)
    means = (rates * run(levels, [{"priority": p} for p in priorities], fairness=1)).mean(axis=0)
    geometric = np.exp(priorities @ np.log(means) / priorities.sum())
    yield "Fairness 1: % of the optimum", 100 * geometric / fairest(levels, priorities), 98, inf


def measure(levels: Ints) -> list[Figure]:
    return list(figures(levels))


def main() -> int:
    columns = {f"Fading {rho}": [fading(seed, 3000, rho) for seed in SEEDS] for rho in (0.5, 0.9)}
    for folder, _, column in (argument.rpartition(":") for argument in sys.argv[1:]):
        traces = read_traces(sorted(Path(folder).glob("*.csv")), Reading(columns=[column], slots=1000))
        columns[Path(folder).name] = [traces.levels]
    with ProcessPoolExecutor() as pool:
        results = {name: list(pool.map(measure, runs)) for name, runs in columns.items()}
    print("| | " + " | ".join(results) + " |\n" + "|---" * (1 + len(results)) + "|")
    missed = False
    for place, (name, *_) in enumerate(next(iter(results.values()))[0]):
        cells = []
        for runs in results.values():
            _, values, least, most = (
                np.array(part) for part in zip(*(run[place] for run in runs), strict=True)
            )
            held = bool(((least - 1e-9 <= values) & (values <= most + 1e-9)).all())
            span = dict.fromkeys(f"{value:.3g}" for value in (values.min(), values.max()))
            cells.append(" to ".join(span) + ("" if held else " (missed)"))
            missed |= not held
        print(f"| {name} | " + " | ".join(cells) + " |")
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
