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
    for start in range(0, count, size):
        all_bids, urgent = 0.0, False
        for i in range(start, start + size):
            row, largest = rows.flat[i], 0.0
            share, reward, penalty = prices.flat[i], prices.flat[count + i], prices.flat[2 * count + i]
            for h in range(resources):
                boost = share + reward * effects[_REWARD, row, h]
                boost += penalty * (effects[_PENALTY, row, h] + prices.flat[4 * count + i])
                boost = boosts.flat[i * resources + h] = boost if usable[row] else min(boost, 0.0)
                bid = abs(scores.flat[i * resources + h] + boost)
                largest = max(largest, bid if bid < np.inf else 0.0)
            all_bids += largest * available.flat[i]
            urgent |= bool(prices.flat[_WAIT * count + i] > 0)
        for i in range(start, start + size * urgent):
            for h in range(resources):
                boosts.flat[i * resources + h] += prices.flat[_WAIT * count + i] * urgent_bid(all_bids)


@leaf
def urgent_bid(all_bids: float) -> float:
    """More than the sizes of all other bids together."""
    return 4 * all_bids if all_bids else 1.0
