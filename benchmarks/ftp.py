"""File downloads after 3GPP's FTP model 3 (TR 36.872): `make bench NAME=ftp`.

Ten users at 2 to 24 dB share 106 blocks on two layers, in slots of 1 ms. Files reach each as a Poisson
process, and the load is the airtime that they would take at the users' mean rates. A file's user-perceived
throughput (UPT) is its size over the time from its arrival to its last byte.

Files have no deadline, so M-LWDF and earliest deadline first are proportional fair here. Exits with 1 unless
Slotwise has the mean of proportional fair over 1 s, and 1.1 times its 5th percentile. The arguments are the
number of runs and the first seed.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np

from benchmarks import air_3gpp
from slotwise_solver.core.arrays import Floats
from slotwise_solver.studies.mac import Source

BLOCKS, SNRS_DB, SETTLED_MS = 106, np.linspace(2, 24, 10), 2000
FILES = 400  # in a run, on average
CASES = list(product((500_000, 100_000), (0.5, 0.8)))  # A file's bytes, and the load.
WINDOWS_MS = (None, 100, 1000, 10_000)  # Of proportional fair; None stands for Slotwise.


def throughputs(size: int, load: float, window_ms: float | None, seed: int) -> Floats:
    """Each file's UPT in Mbit/s. The run goes on for five seconds after the last arrival."""
    random = np.random.default_rng([seed, size])
    slots_a_file = np.mean(
        [size / air_3gpp.band_bytes(air_3gpp.levels(random, snr, 5000, 1), BLOCKS) for snr in SNRS_DB]
    )
    until, sources = SETTLED_MS + int(FILES * slots_a_file / load), {}
    for n, snr in enumerate(SNRS_DB):
        count = random.poisson(until * load / slots_a_file / len(SNRS_DB))
        files = np.column_stack([np.sort(random.integers(0, until, count)), np.full(count, size)])
        sources[f"ue-{n}"] = Source(air_3gpp.levels(random, snr, until + 5000, 1), files * 1.0)
    rule = air_3gpp.proportional_fair(window_ms) if window_ms else None
    bearers = air_3gpp.Cell(BLOCKS, 1.0, sources).run(rule).values()
    # A file that is still queued at the end counts as 0. Its last byte leaves at the end of a slot.
    delays = [
        np.nan_to_num(b.delays, nan=np.inf)[b.source.packets[:, 0] >= SETTLED_MS]
        for b in bearers
        if b.source.packets is not None
    ]
    upts: Floats = size / 125 / (np.concatenate(delays) + 1)
    return upts


def figures(size: int, load: float, window_ms: float | None, seeds: range) -> tuple[float, float]:
    """The mean and the 5th percentile, over the files of all runs."""
    upts = np.concatenate([throughputs(size, load, window_ms, seed) for seed in seeds])
    return float(upts.mean()), float(np.percentile(upts, 5))


def main(runs: int = 10, first: int = 101) -> int:
    names = [f"Proportional fair, {window / 1000:g} s" if window else "Slotwise" for window in WINDOWS_MS]
    print(f"| Mean and 5th percentile of UPT | {' | '.join(names)} | Over that of 1 s |\n" + "|---" * 6 + "|")
    missed, seeds = False, range(first, first + runs)
    with ProcessPoolExecutor() as pool:
        jobs = {case: [pool.submit(figures, *case, window, seeds) for window in WINDOWS_MS] for case in CASES}
        for (size, load), own in jobs.items():
            found = np.array([job.result() for job in own])
            mean, fifth = found[0] / found[WINDOWS_MS.index(1000)]
            missed |= mean < 1 or fifth < 1.1
            entries = " | ".join(f"{row[0]:.1f}, {row[1]:.1f}" for row in found)
            print(f"| {size / 1e6:g} MB at {load:.0%} | {entries} | {mean:.3f}, {fifth:.3f} |", flush=True)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
