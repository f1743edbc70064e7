"""Who wins a tie: the arm that has waited longest, then the smallest share, then chance."""

import numpy as np

from slotwise_solver.core.arrays import Floats
from slotwise_solver.core.jit import kernel, leaf
from slotwise_solver.engine.step.situation import Arrays
from slotwise_solver.engine.step.state import Ledger


@kernel
def ranks(s: Arrays, slot: int) -> Floats:
    """[R, N]; the lowest wins."""
    found = np.empty(s.scores.shape[:2])
    for run in range(len(found)):
        ledger, seed = s.ledger[run], s.settings[0].seed
        for n in range(len(ledger)):
            found[run, n] = rank(ledger[n], run * len(ledger) + n, seed, slot)
    return found


@leaf
def rank(arm: Ledger, place: int, seed: int, slot: int) -> float:
    """Seeding one of numpy's generators takes as long as scoring a small cell, so chance is a hash."""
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
