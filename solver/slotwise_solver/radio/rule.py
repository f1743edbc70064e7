"""The steps of the flow rule, in the order in which a slot takes them: `track`, `weigh`, then `claim`."""

from typing import Any

import numpy as np

from slotwise_solver.core.arrays import Floats, Ints
from slotwise_solver.core.jit import leaf, stage
from slotwise_solver.radio import admission, buckets, channel, claims, deadlines, fairness, sharing, traffic
from slotwise_solver.radio.records import MAX_WAIT, NO_CLAIM, Radio


@stage
def track(radio: Radio) -> None:
    """Take in the last slot's `services` and this slot's `demands`, and admit the promises that fit."""
    channel.follow(radio)
    traffic.follow(radio)
    buckets.enter(radio)
    if radio.cell.fair and radio.cell.alpha:
        fairness.bill_last_slot(radio)
    for n in range(len(radio.terms)):
        radio.standings[n].on_deadline = False
    if radio.cell.promises:
        admission.review(radio)


@stage
def weigh(radio: Radio) -> None:
    """Find what each flow may have, and its weight. Under a baseline, `weight` comes filled in."""
    buckets.apply_own_caps(radio)
    sharing.count_turns(radio)
    buckets.apply_user_caps(radio)
    _find_room(radio)
    if radio.cell.fair and radio.cell.alpha:
        fairness.weigh(radio)
    sharing.take_turns(radio)
    if radio.cell.fair:
        sharing.raise_short_queues(radio)


@stage
def claim(radio: Radio, urgencies: Floats, batches: Any, rates: Floats, capacities: Ints) -> None:
    """Put the flows in their tiers, and find their claims. An arm with an urgency over 0 cannot wait."""
    for n in range(len(radio.terms)):
        standing = radio.standings[n]
        standing.tier, standing.pressing, standing.claim, standing.amount = NO_CLAIM, False, 0.0, 0.0
        standing.slack = standing.threshold = np.inf
    if radio.cell.promises:
        deadlines.schedule(radio, batches)
        claims.place_floors(radio)
        for n in range(len(radio.terms)):
            if urgencies[n] > 0:
                standing = radio.standings[n]
                standing.tier, standing.rank, standing.pressing = MAX_WAIT, -urgencies[n], True
        claims.make(radio, rates, capacities)
        if radio.cell.fair and radio.cell.alpha:
            fairness.waive_claims(radio)


@leaf
def _find_room(radio: Radio) -> None:
    """Open this slot's bids: the units that each flow and user could take, and whether grants are scarce."""
    slot, waiting = radio.slot, 0
    for n in range(len(radio.terms)):
        terms, demand, standing, bid = (
            radio.terms[n],
            radio.demands[n],
            radio.standings[n],
            radio.last_bids[n],
        )
        user = radio.users[terms.user]
        radio.users[n].competes = radio.users[n].granted = False
        radio.users[n].room = radio.users[n].rate = 0.0
        bid.claimed, bid.markup, bid.boost, bid.room, standing.wanted = 0, 1.0, 1.0, 0.0, 0.0
        if standing.competes and terms.is_flow:
            user.competes, user.rate = True, max(user.rate, demand.rate)
        most = min(
            demand.max_units, buckets.slice_room(radio, terms.slice), np.rint(terms.reach * radio.cell.units)
        )
        if not (most and slot.max_grants and standing.allowed):
            standing.allowed = 0.0
            continue
        each = max(demand.rate, 1e-300) * slot.part
        bid.room, standing.wanted = (
            min(most, np.ceil(standing.allowed / each)),
            min(demand.need, standing.allowed) / each,
        )
        waiting += not user.room
        user.room += min(bid.room, np.ceil(standing.wanted))
    slot.scarce = waiting > slot.max_grants
    for n in range(len(radio.terms)):
        radio.standings[n].gathers = slot.scarce and radio.standings[n].wanted < slot.units / slot.max_grants
