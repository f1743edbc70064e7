"""The fair metric: proportional fair between users, with a boost for short queues.

A Mbit/s is worth  priority / average^alpha  to a user, which reaches the optimum of alpha-fairness as the
window grows (Stolyar 2005). The average is of what was granted, whether or not it arrived. A user whose
queues would fill the band for d seconds, and have not been empty for t, has its average divided by

    boost = (window / (d + ageing x t)) ^ short_power,  if that is over 1.

Whatever raises a bid raises the bill by as much, so a user cannot gain airtime by reporting short queues.

The *peer bid* is what the users that want more bid at their usual rates. Nobody saves up a claim on the cell:
a user that returns bids no more than its peers, and one that is new or has new terms starts level with them.
"""

import numpy as np

from slotwise_solver.core.jit import leaf, stage
from slotwise_solver.core.running import toward
from slotwise_solver.radio import buckets
from slotwise_solver.radio.records import Radio, awake

_WIDEST = 40.0  # The largest logarithm of a weight, so that sums of bids keep some precision.


@stage
def weigh(radio: Radio) -> None:
    """Fill in each flow's `weight`."""
    _sum_by_user(radio)
    _find_peer_bids(radio)
    _raise_to_peers(radio)
    total, count = 0.0, 0
    for n in awake(radio):
        if radio.users[n].competes:
            total, count = total + np.log(radio.users[n].average), count + 1
    radio.slot.centre = total / count if radio.cell.centred and count else 0.0
    for n in awake(radio):
        if radio.terms[n].is_flow:
            radio.standings[n].weight = _weight(radio, n) if radio.standings[n].competes else 0.0


@leaf
def bill_last_slot(radio: Radio) -> None:
    window_s = radio.cell.window_s
    for n in awake(radio):
        own, last, demand = radio.averages[n], radio.services[n], radio.demands[n]
        weight = demand.passed * radio.cell.tick_s / window_s
        bid, standing = radio.last_bids[n], radio.standings[n]
        bill = (last.charged * bid.markup + last.idle_units * standing.usual) / demand.passed
        own.fair_rate = toward(own.fair_rate, bill, weight) * standing.rescale
        own.boosted_rate = toward(own.boosted_rate, bill * max(bid.boost - 1, 0.0), weight) * standing.rescale
        won = last.units / radio.cell.units if buckets.wanted_more(radio, n) and not bid.claimed else 0.0
        own.fair_airtime = toward(own.fair_airtime, won / demand.passed, weight)
        if own.levelled_s:
            own.levelled_s = min(own.levelled_s + demand.step_s, window_s)


@leaf
def _sum_by_user(radio: Radio) -> None:
    """A user's averages are cleared when the terms of any of its flows have changed."""
    for n in awake(radio):
        user, own, terms = radio.users[n], radio.averages[n], radio.terms[n]
        user.usual = user.busy_s = user.average = user.boosted = user.airtime = user.queue_s = 0.0
        user.restarts = False
        # A cell from an older stored format has averages, but no digest yet.
        radio.users[terms.user].restarts |= own.terms_digest != terms.digest and own.terms_digest != 0
        own.terms_digest = terms.digest
    for n in awake(radio):
        terms, own, standing = radio.terms[n], radio.averages[n], radio.standings[n]
        user = radio.users[terms.user]
        if user.restarts:
            own.fair_rate = own.boosted_rate = own.fair_airtime = own.levelled_s = 0.0
        user.average, user.boosted = user.average + own.fair_rate, user.boosted + own.boosted_rate
        user.airtime += own.fair_airtime
        if terms.is_flow and standing.competes:
            if standing.usual > user.usual:
                user.usual, user.slice = standing.usual, terms.slice
            user.busy_s = max(user.busy_s, 0.0 if standing.returns else radio.traffic[n].busy_s)
            if not terms.deadline:
                units = max(radio.demands[n].need / radio.demands[n].rate, 1.0)
                user.queue_s += units / radio.cell.units * radio.cell.tick_s


@leaf
def _starts_level(radio: Radio, first: int) -> bool:
    user = radio.users[first]
    return not (user.busy_s and user.average > 0 and radio.averages[first].levelled_s)


@stage
def _find_peer_bids(radio: Radio) -> None:
    """The mean of the peers' logarithmic bids, weighted by the airtime that each has won by its bid.

    The peers are those of the same slice, or if there are none, of the cell. If all users start at once, each
    is taken to have had an equal part of a cell with at least two.
    """
    count, size = 0, len(radio.slices)
    for n in awake(radio):
        count += radio.users[n].competes
    bids, votes = np.zeros(size), np.zeros(size)
    for n in awake(radio):
        user = radio.users[n]
        if user.competes:
            vote, average = user.airtime + 1e-6, user.average
            if _starts_level(radio, n):
                vote, average = (
                    1e-18,
                    user.usual * radio.cell.units * max(radio.slot.supply, 1e-3) / max(count, 2),
                )
            bids[user.slice] += vote * _log_bid(radio, n, average)
            votes[user.slice] += vote
    all_bids, all_votes = 1e-9 * bids.sum(), 1e-9 * votes.sum()
    for n in awake(radio):
        user = radio.users[n]
        if user.competes:
            user.peer_bid = (bids[user.slice] + all_bids) / (votes[user.slice] + all_votes)


@leaf
def _log_bid(radio: Radio, first: int, average: float) -> float:
    """Of the user, for a unit at its usual rate."""
    usual, priority = radio.users[first].usual, radio.terms[first].user_priority
    return float(np.log(priority * usual) - radio.cell.alpha * np.log(average))


@leaf
def _fair_average(radio: Radio, first: int) -> float:
    """The average at which the user would bid as its peers do. It is at most the whole cell's rate."""
    user = radio.users[first]
    whole_cell = user.usual * radio.cell.units
    below = (_log_bid(radio, first, whole_cell) - user.peer_bid) / radio.cell.alpha
    return float(whole_cell * np.exp(min(max(below, -_WIDEST), 0.0)))


@leaf
def _raise_to_peers(radio: Radio) -> None:
    for n in awake(radio):
        first, standing = radio.terms[n].user, radio.standings[n]
        user = radio.users[first]
        if radio.terms[n].is_flow and standing.competes and _starts_level(radio, first):
            more = max(_fair_average(radio, first) - user.average, 0.0)
            radio.averages[n].fair_rate += more
            user.average += more
            radio.averages[first].levelled_s = max(radio.averages[first].levelled_s, radio.slot.step_s)


@leaf
def _weight(radio: Radio, n: int) -> float:
    p, first, standing = radio.parameters, radio.terms[n].user, radio.standings[n]
    user = radio.users[first]
    log_weight = _log_weight(radio, first, user.average)
    if user.queue_s < np.inf and not (radio.terms[n].deadline or standing.gathers):
        boost = (_seen_s(radio, first) / (user.queue_s + p.ageing * user.busy_s)) ** p.short_power
        boosted = _log_weight(radio, first, user.average + user.boosted) + radio.cell.alpha * np.log(boost)
        if boosted > log_weight:
            log_weight, radio.last_bids[n].boost = boosted, boost
    return float(radio.terms[n].user_priority * np.exp(min(max(log_weight, -_WIDEST), _WIDEST)))


@leaf
def _log_weight(radio: Radio, first: int, average: float) -> float:
    """Without the priority.

    A newcomer's average stands for a whole window, of which it has seen only a part. So its distance from its
    peers is magnified, and it has its fair part within its first turns and not only after a window.
    """
    log_weight = radio.cell.alpha * (radio.slot.centre - np.log(average))
    unseen = radio.cell.window_s / _seen_s(radio, first) - 1
    if unseen > 0:
        log_weight += unseen * (_log_bid(radio, first, average) - radio.users[first].peer_bid)
    return float(log_weight)


@leaf
def _seen_s(radio: Radio, first: int) -> float:
    """The part of the window that the user has seen since it started level, and at least one turn."""
    return min(radio.parameters.turn_s + radio.averages[first].levelled_s, radio.cell.window_s)


@leaf
def waive_claims(radio: Radio) -> None:
    """Leave claimed bytes out of a user's average once that is `promise_bill` times the fair one.

    Otherwise the user would starve when its promise ends.
    """
    for n in awake(radio):
        first, bid = radio.terms[n].user, radio.last_bids[n]
        if bid.claimed and radio.terms[n].is_flow:
            user = radio.users[first]
            fair_now = _fair_average(radio, first) * (user.rate / user.usual) ** (1 / radio.cell.alpha)
            bid.markup *= user.average <= radio.parameters.promise_bill * fair_now
