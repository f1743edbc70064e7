"""From an arm's prices to what they add to its scores."""

import numpy as np

from slotwise_solver.base.arrays import Bools, Floats, Ints
from slotwise_solver.base.jit import kernel, leaf
from slotwise_solver.promises.promise import Quantity

_REWARD, _PENALTY, _WAIT = int(Quantity.REWARD), int(Quantity.PENALTY), int(Quantity.WAIT)


@kernel
def boost_scores(
    boosts: Floats,
    scores: Floats,
    prices: Floats,
    rows: Ints,
    available: Bools,
    usable: Bools,
    effects: Floats,
) -> None:
    """An arm that can do nothing with a grant may be held back, but is never helped."""
    count, size, resources = rows.size, rows.shape[-1], boosts.shape[-1]
    by_kind, by_arm = prices.reshape(5, count), boosts.reshape(count, resources)
    for start in range(0, count, size):
        urgent = False
        for i in range(start, start + size):
            u, row = np.uint64(i), np.uint64(rows.flat[i])  # unsigned, or each use would check for a minus
            share, reward, penalty = by_kind[0, u], by_kind[_REWARD, u], by_kind[_PENALTY, u]
            for h in range(resources):
                boost = share + reward * effects[_REWARD, row, h]
                boost += penalty * (effects[_PENALTY, row, h] + by_kind[4, u])
                by_arm[u, h] = boost if usable[row] else min(boost, 0.0)
            urgent |= bool(by_kind[_WAIT, u] > 0)
        all_bids = 0.0
        for i in range(start, start + size * urgent):
            largest = 0.0
            for h in range(resources):
                bid = abs(scores.flat[i * resources + h] + by_arm[i, h])
                largest = max(largest, bid if bid < np.inf else 0.0)
            all_bids += largest * available.flat[i]
        for i in range(start, start + size * urgent):
            for h in range(resources):
                by_arm[i, h] += by_kind[_WAIT, i] * urgent_bid(all_bids)


@leaf
def urgent_bid(all_bids: float) -> float:
    """More than the sizes of all other bids together."""
    return 4 * all_bids if all_bids else 1.0
