"""In a cell with flows: from scores, claims and the guard's prices to bids, and from those to grants."""

import numpy as np

from slotwise_solver.core.arrays import Floats, Ints
from slotwise_solver.core.jit import kernel, stage
from slotwise_solver.core.sorting import stable_order
from slotwise_solver.engine.step.radio_view import radio_of
from slotwise_solver.engine.step.select.dedicated import reserved_units
from slotwise_solver.engine.step.select.ties import ranks
from slotwise_solver.engine.step.situation import Arrays
from slotwise_solver.radio import buckets, precedence
from slotwise_solver.radio.allocation.allocator import allocate
from slotwise_solver.radio.allocation.holdings import ENOUGH, holdings_of


@kernel
def auction(s: Arrays, slot: int) -> tuple[Ints, Ints, Floats]:
    """The actions, the grants, and what those carry."""
    (runs, size, width), order, limits = s.scores.shape, ranks(s, slot), s.slot[0]
    actions, carried = np.zeros((runs, size), np.int64), np.empty((runs, size))
    grants = np.zeros((runs, size, width), np.int64)
    for run in range(runs):
        bids, flows, ledger, values = s.bids[run], s.flows[run], s.ledger[run], _bid(s, run)
        radio, reserved = radio_of(s, run), reserved_units(s, run, s.capacities.sum())
        precedence.lift(radio, bids, s.rates[run], values)
        _explain(s, run, values)
        held = holdings_of(
            bids, s.rates[run], values, grants[run], s.capacities, reserved, _slice_rooms(s, run)
        )
        allocate(held, stable_order(order[run]), limits.max_grants, s.settings[0].contiguous)
        blocked = _idle_for_lack_of_grants(s, run, held.search[0].common) if radio.slot.scarce else 0.0
        for n in range(size):  # for the next slot to settle
            for h in range(width - 1, -1, -1):
                actions[run, n] = h + 1 if grants[run, n, h] else actions[run, n]
            flow, room, need = flows[n], bids[n].carried * limits.part, s.demands[run][n].need
            flow.units, ledger[n].action = int(bids[n].units), actions[run, n]
            flow.carried = carried[run, n] = min(room, need)
            flow.drains, flow.shortened, flow.blocked = room >= need * ENOUGH, 1 - limits.part, blocked
    return actions, grants, carried


@stage
def _bid(s: Arrays, run: int) -> Floats:
    """Fill in `bids`, and return the units' own values. Urgency counts once, however many units follow.

    The rates are those of a full slot, so a need is larger in a short one.
    """
    arms, bids, demands, terms = s.arms[run], s.bids[run], s.demands[run], s.flow_terms
    scores, boosts, rates, settings = s.scores[run], s.boosts[run], s.rates[run], s.settings[0]
    values = np.empty(scores.shape)
    for n in range(len(arms)):
        bid, arm, demand, best, fastest = bids[n], arms[n], demands[n], -np.inf, 1e-300
        for h in range(scores.shape[1]):
            best, fastest = max(best, scores[n, h] if rates[n, h] > 0 else 0.0), max(fastest, rates[n, h])
        need = min(demand.need, max(s.standings[run][n].allowed, fastest * (arm.urgency > 0)))
        bid.need = need * demand.efficiency / s.slot[0].part
        bid.bonus, bid.many, bid.worst_unit = arm.urgency, arm.is_flow, terms[n].worst_unit
        bid.most, bid.scale = min(demand.max_units, settings.units), terms[n].symbols * demand.layers
        bid.user, bid.sibling = s.users[n].first, s.users[n].next
        bid.slice = s.radio_terms[n].slice
        # Where a score is the worth of a unit, a trace of the weight still picks the better resource.
        bid.weight = best / fastest * (1e-6 if settings.by_unit else 1.0) * arm.is_flow
        for h in range(scores.shape[1]):
            value = scores[n, h] + boosts[n, h]
            helped = settings.fills and boosts[n, h] + arm.urgency >= 0
            willing = arm.available and (value + arm.urgency >= 0 or helped)
            if arm.is_flow:
                value = best * settings.by_unit
                willing = rates[n, h] > 0 and bid.most > 0 and bid.need > 0
            values[n, h] = value if willing else -np.inf
    return values


@stage
def _explain(s: Arrays, run: int, values: Floats) -> None:
    """Put in the `boosts` all that an arm now bids for its first unit beyond its score."""
    bids, scores, boosts, rates = s.bids[run], s.scores[run], s.boosts[run], s.rates[run]
    for n in range(len(bids)):
        bid = bids[n]
        for h in range(scores.shape[1]):
            if values[n, h] > -np.inf:
                more = values[n, h] + (bid.weight + bid.premium) * rates[n, h] + bid.bonus - scores[n, h]
                boosts[n, h] = more if more > 1e-5 * abs(scores[n, h]) else boosts[n, h]


@stage
def _slice_rooms(s: Arrays, run: int) -> Ints:
    """By slice, the units that its cap allows. An arm that cannot wait is served beyond that."""
    radio, rooms = radio_of(s, run), np.zeros(len(s.radio_slices), np.int64)
    for n in range(len(radio.terms)):
        rooms[radio.terms[n].slice] += s.arms[run][n].urgency > 0
    for k in range(len(rooms)):
        rooms[k] = max(rooms[k], int(buckets.slice_room(radio, k)))
    return rooms


@stage
def _idle_for_lack_of_grants(s: Arrays, run: int, idle: int) -> float:
    """Each served arm's part of the idle units, if all the grants were used."""
    bids, arms, users = s.bids[run], 0, 0
    served = np.zeros(len(bids), np.bool_)
    for n in range(len(bids)):
        if bids[n].units:
            arms, users, served[bids[n].user] = arms + 1, users + (not served[bids[n].user]), True
    return idle / arms if arms and users == s.slot[0].max_grants else 0.0
