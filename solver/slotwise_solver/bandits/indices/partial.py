"""Exact partial indices (Zamir and Hou 2024, Deep Index Policy for Multi-Resource Restless Matching
Bandit, Definitions 4.1 and 4.2).

Fix the prices of all resources but one. A state's partial index for that resource is the highest price
at which using it is optimal, ties included, and the arm is indexable if that holds at every lower price
too. As in `sweep`, every Q(s, a) is a line in the price under a fixed policy, and changing one state's
action is a rank-one update. With one resource these are the Whittle indices.
"""

import numpy as np
from numpy.typing import ArrayLike

from slotwise_solver.bandits.indices.result import (
    INDEXABLE,
    NEAR_ONE,
    NON_INDEXABLE,
    IndexResult,
    check_discount,
    verdict,
)
from slotwise_solver.bandits.indices.sweep import CLEARLY, ROUNDING
from slotwise_solver.core.arrays import Floats, as_floats, check_finite, distributions, owned
from slotwise_solver.core.jit import kernel


def partial_indices(
    transitions: ArrayLike, rewards: ArrayLike, prices: ArrayLike, discount: float = 0.99
) -> IndexResult:
    """One arm's partial indices, [H, S], and whether it is indexable at these prices. O(H^2 S^3) time.

    Args:
        transitions: [1 + H, S, S]. Action 0 is passive.
        rewards: [1 + H, S].
        prices: [H]. A resource's own price does not enter its indices.
        discount: In (0, 1]; 1 is taken as 1 - 1e-6.

    Raises:
        ValueError: Naming the shape, row or entry that is wrong.
    """
    kernels, earnings = as_floats(transitions, "transitions"), as_floats(rewards, "rewards")
    costs = as_floats(prices, "prices")
    size = kernels.shape[-1] if kernels.ndim else 0
    shapes = [list(array.shape) for array in (kernels, earnings, costs)]
    wanted = [[1 + costs.size, size, size], [1 + costs.size, size], [costs.size]]
    if not size or not costs.size or shapes != wanted:
        raise ValueError(
            f"transitions, rewards and prices must be [1 + H, S, S], [1 + H, S] and [H], not {shapes}"
        )
    check_finite(earnings, "rewards")
    check_finite(costs, "prices")
    check_discount(discount)
    kernels, discount = distributions(kernels, "transitions"), min(discount, NEAR_ONE)

    indices, status = np.empty((len(costs), size)), INDEXABLE
    for action in range(1, len(kernels)):
        net = earnings - earnings[action, 0] - np.append(0, costs)[:, None]
        net[action] += costs[action - 1]
        # reach[a] = discount P(a) (I - discount P_policy)^-1, but for a constant, as in `sweep.response`.
        inverse = np.linalg.inv(np.eye(size) - discount * kernels[action] + discount / size)
        reach = discount * kernels @ inverse
        gain, work = net + reach @ net[action], np.zeros_like(net)
        work[action] = 1
        indices[action - 1], outcome = _follow(owned(reach), gain, work, action, float(np.ptp(net)))
        status = max(status, outcome)
    return IndexResult(indices, status == INDEXABLE, verdict(status), float(discount))


@kernel
def _follow(reach: Floats, gain: Floats, work: Floats, own: int, scale: float) -> tuple[Floats, int]:
    """Raise the price of action `own`, from where every state takes it to where none does."""
    actions, size = gain.shape
    policy, lowest, indices = np.full(size, own), np.zeros(size), np.empty(size)
    price, noise, outcome = -np.inf, ROUNDING * size, INDEXABLE
    for _ in range(100 * size * actions):
        state, action, crossing = -1, -1, np.inf
        for s in range(size):
            for a in range(actions):
                saving = work[policy[s], s] - work[a, s]
                at = (gain[policy[s], s] - gain[a, s]) / saving
                if saving > noise and at < crossing:
                    state, action, crossing = s, a, at
        if state < 0:
            break
        price = max(price, crossing)
        slack = noise * (scale + abs(price))
        for s in range(size):
            advantage = gain[own, s] - gain[policy[s], s] - price * (work[own, s] - work[policy[s], s])
            lowest[s] = min(lowest[s], advantage)
            if advantage >= -slack or (s == state and action == own):
                indices[s] = price
                if lowest[s] < -CLEARLY * slack:
                    outcome = NON_INDEXABLE

        before = policy[state]
        row = reach[action, state] - reach[before, state]
        pivot = 1 - row[state]
        more_gain = gain[action, state] - gain[before, state]
        more_work = work[action, state] - work[before, state]
        for a in range(actions):
            for s in range(size):
                weight = reach[a, s, state] / pivot
                noise = max(noise, ROUNDING * abs(weight))
                gain[a, s] += weight * more_gain
                work[a, s] += weight * more_work
                for to in range(size):
                    reach[a, s, to] += weight * row[to]
        policy[state] = action
    return indices, outcome
