"""Extended reality after 3GPP TR 38.838: `make bench NAME=xr`.

Users at 10 to 25 dB share 273 blocks on two layers, in slots of 0.5 ms under the pattern DDDSU. Each is sent
30 Mbit/s in 60 frames a second, whose sizes deviate by 10.5% and whose times by 2 ms. A user is satisfied if
99% of its frames arrive whole within 10 ms, and the capacity is the most users of whom 90% are.

Exits with 1 if Slotwise misses a target. The arguments are the number of runs and the first seed.
"""

import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from benchmarks import air_3gpp
from slotwise_solver.studies.mac import Source

SLOT_MS, SLOTS, SETTLED_MS, PATTERN = 0.5, 12_000, 1000, (1.0, 1.0, 1.0, 10 / 14, 0.0)
FRAME_MS, FRAME_BYTES, DEADLINE_MS = 1000 / 60, 62_500, 10
CELLS = [(6, 6), *((users, 0) for users in (7, 9, 11, 12, 13))]  # The XR users, and the full buffers.
EDF = "Earliest deadline first"
RULES = {
    "Slotwise": None,
    EDF: air_3gpp.earliest_deadline_first(1000),
    **{f"M-LWDF, weight {weight}": air_3gpp.m_lwdf(1000, weight) for weight in (4.6, 46)},
    **{f"Proportional fair, {window} ms": air_3gpp.proportional_fair(window) for window in (10, 1000)},
}


def run(users: int, full_buffers: int, rule: str, seed: int) -> tuple[float, float]:
    """The part of the XR users who are satisfied, and the full buffers' Mbit/s."""
    random, sources = np.random.default_rng([seed, users]), {}
    for n in range(users + full_buffers):
        levels, frames = air_3gpp.levels(random, random.uniform(10, 25), SLOTS, SLOT_MS), None
        if n < users:
            times = np.arange(4 + random.uniform(0, FRAME_MS), SLOTS * SLOT_MS, FRAME_MS)
            times += np.clip(random.normal(0, 2, len(times)), -4, 4)
            frames = np.column_stack(
                [times, FRAME_BYTES * np.clip(random.normal(1, 0.105, len(times)), 0.5, 1.5)]
            )
        sources[f"ue-{n}"] = Source(levels, frames)
    deadlines = dict.fromkeys(list(sources)[:users], float(DEADLINE_MS))
    bearers = list(air_3gpp.Cell(273, SLOT_MS, sources, deadlines, PATTERN).run(RULES[rule]).values())
    satisfied = np.mean([(bearer.in_time(SETTLED_MS) or 0.0) >= 0.99 for bearer in bearers[:users]])
    return float(satisfied), sum(
        bearer.rates[int(SETTLED_MS / SLOT_MS) :].mean() for bearer in bearers[users:]
    )


def main(runs: int = 10, first: int = 101) -> int:
    titles = [f"{users} XR" + f" and {bulk} full buffers" * bool(bulk) for users, bulk in CELLS]
    print(f"| Satisfied, and bulk Mbit/s | {' | '.join(titles)} |\n" + "|---" * (1 + len(CELLS)) + "|")
    found = {}
    with ProcessPoolExecutor() as pool:
        for rule in RULES:
            jobs = [
                [pool.submit(run, *cell, rule, seed) for seed in range(first, first + runs)] for cell in CELLS
            ]
            found[rule] = np.array([np.mean([job.result() for job in own], axis=0) for own in jobs])
            entries = (f"{part:.0%}" + f", {bulk:.0f}" * bool(bulk) for part, bulk in found[rule])
            print(f"| {rule} | {' | '.join(entries)} |", flush=True)
    ours = found["Slotwise"]
    return int((ours[0] < found[EDF][0]).any() or ours[-2, 0] < 0.9 or ours[-1, 0] < 0.65)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
