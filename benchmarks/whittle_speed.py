"""Whittle indices beside markovianbandit-pkg: indexability test on, one thread, dense random arms.

Each solver runs in a process of its own, since the peer changes numpy's error settings on import.
The two take turns, and each figure is the median over the turns. Exits with 1 if a target is missed.
"""

import multiprocessing
import os
import resource
import statistics
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from slotwise_solver.core.arrays import Floats

DISCOUNT = 0.99
TURNS = 7
CASES = [
    (1, 20, 200, 15),
    (1, 100, 30, 15),
    (1, 1000, 1, 5),
    (2000, 10, 1, 100),
]  # arms, states, calls, target


def random_arms(count: int, states: int, seed: int) -> tuple[Floats, Floats]:
    random = np.random.default_rng(seed)
    return random.dirichlet(np.ones(states), (count, 2, states)), random.random((count, 2, states))


def ours(transitions: Floats, rewards: Floats) -> Floats:
    from slotwise_solver import whittle_indices

    if len(rewards) == 1:
        return whittle_indices(transitions[0], rewards[0], DISCOUNT).indices
    return whittle_indices(transitions, rewards, DISCOUNT).indices


def peer(transitions: Floats, rewards: Floats) -> Floats:
    from markovianbandit.whittle_computation import compute_whittle_indices

    arms = zip(transitions, rewards, strict=True)
    return np.array([compute_whittle_indices(*p, *r, DISCOUNT, check_indexability=True)[1] for p, r in arms])


def timed(solver: str, count: int, states: int, calls: int, turn: int) -> tuple[float, Floats]:
    """Seconds a call, each call on arms of its own, and all the indices."""
    solve = {"ours": ours, "peer": peer}[solver]
    inputs = [random_arms(count, states, seed=turn * calls + call) for call in range(calls)]
    solve(*random_arms(1, states, seed=0))  # compile, and wake the caches
    start = time.perf_counter()
    results = [solve(*arms) for arms in inputs]
    return (time.perf_counter() - start) / calls, np.ravel(results)


def work_space(count: int, states: int) -> float:
    """How far one call raises the peak resident memory, in S x S matrices of doubles."""
    ours(*random_arms(1, 200, seed=0))
    arms = random_arms(count, states, seed=0)
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    ours(*arms)
    unit = 1 if sys.platform == "darwin" else 1024
    return (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) * unit / (8 * states**2)


def process() -> ProcessPoolExecutor:
    return ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn"))


def main() -> int:
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")
    missed = False
    print("| Arms | States | Slotwise | markovianbandit-pkg | Ratio | Target | Largest difference |")
    print("|---|---|---|---|---|---|---|")
    with process() as own_process, process() as peer_process:
        for count, states, calls, target in CASES:
            own_times, peer_times, difference = [], [], 0.0
            for turn in range(TURNS):
                own_time, own = own_process.submit(timed, "ours", count, states, calls, turn).result()
                peer_time, other = peer_process.submit(timed, "peer", count, states, calls, turn).result()
                own_times.append(own_time)
                peer_times.append(peer_time)
                difference = max(difference, np.nanmax(np.abs(own - other)))  # the peer gives up with NaN
            own_time, peer_time = statistics.median(own_times), statistics.median(peer_times)
            missed |= peer_time / own_time < target or difference > 1e-8
            print(
                f"| {count:,} | {states:,} | {own_time * 1e3:.3g} ms | {peer_time * 1e3:.3g} ms "
                f"| {peer_time / own_time:.1f}x | {target}x | {difference:.0e} |"
            )
    print("\n| Arms | States | Work space, in S x S matrices |\n|---|---|---|")
    for count, states in [(1, 1000), (1, 2000), (16, 1000)]:
        with process() as fresh:
            matrices = fresh.submit(work_space, count, states).result()
        missed |= matrices > 4
        print(f"| {count} | {states:,} | {matrices:.1f} |")
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
