"""The order of the tiers, in the terms of the allocator, which maximises one sum of bids.

Each class is lifted above all that the classes after it could bid together: the arms of a slice that is
behind its floor above the other arms, the claims above those, and an arm at its `max_wait` above the claims.
"""

import numpy as np

from slotwise_solver.core.arrays import Floats, Ints
from slotwise_solver.core.jit import leaf
from slotwise_solver.core.records import Rows
from slotwise_solver.radio.allocation.market import Bid
from slotwise_solver.radio.records import Radio

_ABOVE = 1e3  # So that the last sliver of a claim is still worth more than a unit is to anybody else.


@leaf
def lift(radio: Radio, bidders: Ints, bids: Rows[Bid], rates: Floats, values: Floats) -> None:
    """Change the `bids` and the units' own `values` [N, H], which are minus infinity where barred."""
    _lift_slices(radio, bidders, bids, rates, values)
    band = _band(radio, bidders, bids, rates, values)
    claims, least_bonus = band, np.inf
    for n in bidders:
        bid, standing = bids[n], radio.standings[n]
        bid.claim, bid.premium = min(standing.claim, bid.need), 0.0
        if bid.claim:
            for_a_unit = _ABOVE * band / (1 + standing.claim_place)
            bid.premium = for_a_unit / min(radio.demands[n].best_rate, bid.claim)
            claims += for_a_unit * radio.slot.units
        least_bonus = min(least_bonus, bid.bonus if bid.bonus > 0 else np.inf)
    for n in bidders:
        bids[n].bonus *= max(2 * claims / least_bonus, 1.0)


@leaf
def _band(radio: Radio, bidders: Ints, bids: Rows[Bid], rates: Floats, values: Floats) -> float:
    """The most that all the slot's units could be worth."""
    highest = 0.0
    for n in bidders:
        for h in range(rates.shape[1]):
            highest = max(highest, values[n, h] + bids[n].weight * rates[n, h])
    return (highest or 1.0) * radio.slot.units


@leaf
def _is_behind(radio: Radio, n: int) -> bool:
    k = radio.terms[n].slice
    return k >= 0 and radio.slice_buckets[k].floor_debt > 1e-9 and radio.last_bids[n].room > 0


@leaf
def _lift_slices(radio: Radio, bidders: Ints, bids: Rows[Bid], rates: Floats, values: Floats) -> None:
    """By one factor, so that the fair metric still decides among their flows."""
    least = np.inf  # What the first unit is worth to any of those flows.
    behind = False
    for n in bidders:
        if _is_behind(radio, n):
            behind, worth = True, bids[n].weight * min(radio.demands[n].rate, bids[n].need)
            least = min(least, worth if worth > 0 else np.inf)
    if not behind:
        return
    band = 2 * _band(radio, bidders, bids, rates, values)
    for n in bidders:
        if _is_behind(radio, n):
            # A bid that does not follow the bytes, as that of a bandit arm, is lifted by a sum instead.
            by_bytes = bids[n].weight > 0
            bids[n].weight *= max(band / least, 1.0)
            for h in range(values.shape[1] * (not by_bytes)):
                values[n, h] += band
