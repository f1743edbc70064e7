"""Who wins a tie: the arm that has waited longest, then the smallest share, then chance."""

import numpy as np

from slotwise_solver.base.arrays import Floats, Ints
from slotwise_solver.base.jit import kernel
from slotwise_solver.step.memory import Memory


def seniority(memory: Memory, seed: int, slot: int) -> Floats:
    """[..., N]; the highest wins."""
    ranks = np.empty(memory.shape)
    rank(
        ranks.ravel(), memory["waited"].ravel(), memory["served"].ravel(), memory["slots"].ravel(), seed, slot
    )
    return ranks


@kernel
def rank(ranks: Floats, waited: Ints, served: Ints, slots: Ints, seed: int, slot: int) -> None:
    """Seeding one of numpy's generators takes as long as scoring a small cell, so chance is a hash."""
    start = _mixed(_mixed(np.uint64(seed)) + np.uint64(slot))
    for n in range(len(ranks)):
        chance = np.int64(_mixed(start + np.uint64(n)) >> np.uint64(11)) * 2.0**-53
        ranks[n] = waited[n] - (served[n] + chance) / (slots[n] + 1)


@kernel
def _mixed(counter: np.uint64) -> np.uint64:
    """SplitMix64."""
    bits = (counter + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))
