"""Breaking ties: the arm that has waited longest wins, then the one with the smallest share, then chance."""

import numpy as np

from slotwise_solver.core.arrays import Floats
from slotwise_solver.core.jit import kernel, leaf
from slotwise_solver.core.records import Runs
from slotwise_solver.core.state import Ledger


@kernel
def ranks(ledger: Runs[Ledger], seed: int, slot: int) -> Floats:
    """[R, N]: each arm's rank in a tie. The lowest wins."""
    found = np.empty(ledger.shape)
    for run in range(len(found)):
        for n in range(found.shape[1]):
            found[run, n] = rank(ledger[run][n], run * found.shape[1] + n, seed, slot)
    return found


@leaf
def rank(arm: Ledger, place: int, seed: int, slot: int) -> float:
    """rank = (served + u) / (slots + 1) - waited, where u is uniform in [0, 1).

    u is a hash of the seed, the slot and the arm's place, because seeding a generator would be too slow.
    """
    start = _mixed(_mixed(np.uint64(seed)) + np.uint64(slot))
    chance = np.int64(_mixed(start + np.uint64(place)) >> np.uint64(11)) * 2.0**-53
    return float((arm.served + chance) / (arm.slots + 1) - arm.waited)


@leaf
def _mixed(counter: np.uint64) -> np.uint64:
    """SplitMix64."""
    bits = (counter + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))
