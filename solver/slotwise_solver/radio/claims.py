"""The tiers. In their order, each flow with a promise claims an amount out of what the slot has left.

    MAX_WAIT          Arms at the limit of their `max_wait`, for one unit.
    DUE               Deadlines without slack, and all that are due before them, earliest first.
    BEHIND            Floors that are over `behind_s` behind, the furthest first.
    DEADLINE_AT_PEAK  The other deadlines, on the units where their channel is at a peak.
    FLOOR_AT_PEAK     The same for the other floors, up to their credit.

The manual counts the last two as one tier. A flow's tier follows from its own promise, and not from a bid.
"""

import numpy as np

from slotwise_solver.core.arrays import Floats, Ints
from slotwise_solver.core.jit import leaf, stage
from slotwise_solver.core.sorting import stable_order
from slotwise_solver.radio import buckets
from slotwise_solver.radio.deadlines import peak_threshold
from slotwise_solver.radio.records import (
    BEHIND,
    DEADLINE_AT_PEAK,
    FLOOR_AT_PEAK,
    MAX_WAIT,
    MIN_RATE,
    MIN_SHARE,
    NO_CLAIM,
    Radio,
    awake,
)

_TIER_WIDTH = 1e9  # Ranks are kept within half of this, so that one sort orders the tiers and the ranks.


@leaf
def place_floors(radio: Radio) -> None:
    """Move each flow with an admitted floor up to the tier that the floor earns it."""
    p = radio.parameters
    for n in awake(radio):
        terms, standing = radio.terms[n], radio.standings[n]
        whole_slot = radio.demands[n].rate * radio.cell.units
        for kind, each_slot in ((MIN_RATE, terms.min_rate), (MIN_SHARE, terms.min_share * whole_slot)):
            if not (each_slot and terms.is_flow and standing.allowed) or radio.admissions[n, kind].barred_s:
                continue
            behind_s = buckets.behind_s(radio, n, kind)
            tier, threshold = BEHIND, 0.0
            if behind_s <= p.behind_s:
                # Credit is gathered only above the threshold, and so never on a steady channel.
                threshold = peak_threshold(radio, n, max(-behind_s / p.credit_s, 0.0) ** 2)
                tier, threshold = FLOOR_AT_PEAK, threshold * (1.0 if behind_s > 0 else 1 + 1e-6)
            if tier < standing.tier:
                standing.tier, standing.rank = tier, -behind_s
            standing.threshold = min(standing.threshold, threshold)
            standing.pressing |= tier == BEHIND
            standing.amount = max(
                standing.amount, (behind_s + p.credit_s) * each_slot * buckets.second(radio)
            )


@stage
def make(radio: Radio, rates: Floats, capacities: Ints) -> None:
    """Fill in each `claim`, for `rates` [N, H]. The claims fit the units and the grants together."""
    slot, free, granted, fillable = radio.slot, capacities.copy(), 0, 0.0
    for place, n in enumerate(_in_order(radio)):
        terms, standing, user = radio.terms[n], radio.standings[n], radio.users[radio.terms[n].user]
        if not user.granted:
            # The last grant is kept for a user who can fill the band, unless a promise cannot wait.
            is_last = slot.scarce and granted + 1 == slot.max_grants > 1 and fillable + user.room < slot.units
            too_early = standing.gathers and standing.tier >= DEADLINE_AT_PEAK
            if granted >= slot.max_grants or too_early or (is_last and not standing.pressing):
                continue
        most = radio.last_bids[n].room
        if standing.tier == DEADLINE_AT_PEAK and standing.wanted > slot.units:
            most = min(most, free.sum() - _short_queues(radio, standing.slack))
        amount = min(standing.amount, radio.demands[n].need, standing.allowed)
        amount *= radio.demands[n].efficiency / slot.part  # The rates are those of a full slot.
        taken = _take(rates[n], free, amount, _least_rate(radio, n), most, terms.worst_unit)
        if taken or standing.tier == MAX_WAIT:
            standing.claim = taken if standing.tier >= DEADLINE_AT_PEAK else amount * (taken > 0)
            standing.claim_place, radio.last_bids[n].claimed = place, taken > 0
            if not user.granted:
                user.granted, granted, fillable = True, granted + 1, fillable + user.room


@stage
def _in_order(radio: Radio) -> Ints:
    """The arms that have a tier."""
    arms, keys, count = np.empty(radio.slot.awake, np.int64), np.empty(radio.slot.awake), 0
    for n in awake(radio):
        standing = radio.standings[n]
        if standing.tier < NO_CLAIM:
            rank = min(max(standing.rank, -_TIER_WIDTH / 3), _TIER_WIDTH / 3)
            arms[count], keys[count], count = n, standing.tier * _TIER_WIDTH + rank, count + 1
    order = stable_order(keys[:count])
    for place in range(count):
        order[place] = arms[order[place]]
    return order


@leaf
def _least_rate(radio: Radio, n: int) -> float:
    """The lowest rate of a unit that the flow claims: min(threshold, best rate / expected transmissions).

    It is infinity if the flow is not at a peak. The control channel spans the band, so one good subband in a
    poor band is no peak. The more often blocks fail, the more a wide block gains, so it takes more units.
    """
    standing, demand = radio.standings[n], radio.demands[n]
    height = np.exp(radio.parameters.peak * min(standing.spread, radio.parameters.widest_spread))
    if min(demand.best_rate, demand.rate * height) < standing.threshold:
        return np.inf
    return min(standing.threshold, demand.best_rate / demand.transmissions)


@leaf
def _short_queues(radio: Radio, slack: float) -> float:
    """The units that a deadline with so much slack leaves to the short queues that would be served next.

    Those are the boosted queues that outbid every flow without a boost, and that empty within the slack.
    """
    highest, units = 0.0, 0.0
    for n in awake(radio):
        if radio.last_bids[n].boost == 1 and radio.last_bids[n].room:
            highest = max(highest, radio.standings[n].weight * radio.demands[n].rate)
    for n in awake(radio):
        standing, bid = radio.standings[n], radio.last_bids[n]
        leads = bid.boost > 1 and standing.weight * radio.demands[n].rate > highest
        if leads and standing.wanted <= slack * radio.cell.units:
            units += min(np.ceil(standing.wanted), bid.room)
    return units


@leaf
def _take(rates: Floats, free: Ints, amount: float, threshold: float, most: float, worst_unit: bool) -> float:
    """Take free units for the amount, the best first, down to the threshold. Returns what they carry."""
    carried, units = 0.0, 0.0
    if worst_unit:
        threshold = _block_rate(rates, free, amount, threshold, most)
    while carried < amount * (1 - 1e-12) and units + 1 <= most:
        best, rate = -1, 0.0
        for h in range(len(free)):
            if free[h] and rates[h] > rate and rates[h] >= threshold:
                best, rate = h, rates[h]
        if best < 0:
            break
        so_far = units * rate if worst_unit else carried
        more = np.floor(min(np.ceil((amount - so_far) / rate * (1 - 1e-12)), free[best], most - units))
        free[best] -= int(more)
        carried, units = so_far + more * rate, units + more
    return min(carried, amount)


@leaf
def _block_rate(rates: Floats, free: Ints, amount: float, threshold: float, most: float) -> float:
    """Under worst-unit coding, the lowest rate to take: the one with the most of carried - units x threshold.

    A unit that is over the threshold itself may still bring the whole block down to its rate.
    """
    best, most_surplus = np.inf, -np.inf
    for h in range(len(free)):
        if free[h] and rates[h] > 0 and rates[h] >= threshold:
            units = 0.0
            for other in range(len(free)):
                units += free[other] * (rates[other] >= rates[h])
            units = min(units, most, np.ceil(amount / rates[h] * (1 - 1e-12)))
            surplus = min(units * rates[h], amount) - units * threshold
            if surplus > most_surplus or (surplus == most_surplus and rates[h] > best):
                best, most_surplus = rates[h], surplus
    return best
