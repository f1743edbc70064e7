"""Exact Whittle indices, with an exact test of indexability.

Charge a price (the papers' lambda) for each slot in which an arm is served. The passive set at that
price holds the states where not serving is strictly better. The arm is indexable if the set only
grows with the price, and a state's index is the price at which it enters (Akbarzadeh and Mahajan,
Restless bandits: Indexability and computation of Whittle index, Definitions 1 and 2). The paper
minimises cost; here the reward, minus the cost, is maximised.
"""

import numpy as np
from numpy.typing import ArrayLike

from slotwise_solver.bandits.indices import batched_sweep, sweep
from slotwise_solver.bandits.indices.result import IndexResult, arm_arrays, conclude
from slotwise_solver.core.arrays import Floats, Ints, check_finite, distributions


def whittle_indices(transitions: ArrayLike, rewards: ArrayLike, discount: float = 0.99) -> IndexResult:
    """The Whittle indices of one arm or a batch, in O(S^3) time and O(S^2) work space.

    Args:
        transitions: [..., 2, S, S]. Action 0 is passive. Rows that miss 1 by rounding are rescaled.
        rewards: [..., 2, S].
        discount: In (0, 1]; 1 is the long-run average criterion. There, an arm with several closed
            classes under a policy on its optimal path is "multichain", and gets the indices of
            a discount just below 1, as a rule 1 - 1e-6.

    Raises:
        ValueError: Naming the shape, row or entry that is wrong.
    """
    kernels, earnings, batch = arm_arrays(transitions, rewards, discount)
    indices, status, worst = _solve(kernels, earnings, discount)
    if worst == sweep.UNCHECKED_INPUT:
        check_finite(earnings.reshape(batch + earnings.shape[1:]), "rewards")
        as_given = kernels.reshape(batch + kernels.shape[1:])
        kernels = distributions(as_given, "transitions").reshape(kernels.shape)
        indices, status, worst = _solve(kernels, earnings, discount)

    def again(arm: int, discount: float) -> tuple[Floats, int]:
        indices, _, status = _solve(kernels[arm : arm + 1], earnings[arm : arm + 1], discount)
        return indices[0], status

    return conclude(indices, status, batch, discount, kernels, again)


def _solve(kernels: Floats, earnings: Floats, discount: float) -> tuple[Floats, Ints, int]:
    # Always read-only views, so that one compiled version serves every caller.
    kernels, earnings = kernels.view(), earnings.view()
    kernels.setflags(write=False)
    earnings.setflags(write=False)
    count, _, size = earnings.shape
    indices, status = np.empty((count, size)), np.full(count, sweep.PENDING)
    if batched_sweep.suits(count, size, discount):
        batched_sweep.sweep_lanes(kernels, earnings, float(discount), indices, status)
    return indices, status, sweep.sweep_batch(kernels, earnings, float(discount), indices, status)
