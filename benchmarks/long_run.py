"""Whether a cell drifts: `make bench NAME=long_run ARGS=MINUTES`, by default 6 of 1 ms slots.

A random cell with a user at the edge and a deaf one meets the same minute of channels and traffic again and
again. Exits with 1 if a later minute gives any flow airtime that is over 0.5 points from the second minute's.
"""

import sys
from dataclasses import replace

import numpy as np

from benchmarks.offenders import RandomCell, flow
from slotwise_solver import Scheduler
from slotwise_solver.studies.mac import Source, play

MINUTE, SEED, TOLERANCE = 60_000, 1000, 0.005


def main(minutes: int = 6) -> int:
    drawn = RandomCell(SEED, MINUTE)
    steady = Source(np.full(MINUTE, 10))
    flows = drawn.healthy | {
        "edge": (flow(min_rate=3), Source(np.where(np.arange(MINUTE) % 20_000 < 10_000, 12, 1))),
        "deaf": (flow(min_rate=0.5), replace(steady, deaf=np.ones(MINUTE, bool))),
        "capped": (flow(max_rate=0.3), steady),
        "sliced": (flow(slice="s"), steady),
    }
    arms = [{"id": id, **terms} for id, (terms, _) in flows.items()]
    cell = Scheduler({"cell": drawn.settings | {"slices": {"s": {"min_share": 0.15}}}, "arms": arms})
    print("| Minute | Mbit/s | Least in time | Largest change of airtime |\n" + "|---" * 4 + "|")
    airtimes, worst = [], 0.0
    for minute in range(1, minutes + 1):
        got = play(cell, {id: source for id, (_, source) in flows.items()}).values()
        airtimes.append(np.array([bearer.units.mean() for bearer in got]) / cell.cell()["capacity"])
        change = np.abs(airtimes[-1] - airtimes[min(minute, 2) - 1]).max()
        rate, worst = sum(bearer.rates.mean() for bearer in got), max(worst, change)
        in_time = min(part for bearer in got if (part := bearer.in_time()) is not None)
        print(f"| {minute} | {rate:.2f} | {in_time:.2%} | {change:.4f} |", flush=True)
    return int(worst > TOLERANCE)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
