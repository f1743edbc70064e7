"""From the flows' weights and claims to the allocator's bids, and from its result to the flows' grants."""

from typing import NamedTuple

import numpy as np

from slotwise_solver.core.arrays import Bools, Floats, Ints
from slotwise_solver.core.bundles import bundle
from slotwise_solver.core.cells.flows import Flows
from slotwise_solver.core.cells.slices import dedicated_shares
from slotwise_solver.core.cells.terms import ArmTerms
from slotwise_solver.core.context import SlotContext
from slotwise_solver.core.dedicated import reserve
from slotwise_solver.core.jit import kernel, leaf, stage
from slotwise_solver.core.records import Rows
from slotwise_solver.core.sorting import stable_order
from slotwise_solver.core.state import Candidate, Grant, Ledger, SliceUse
from slotwise_solver.core.ties import rank
from slotwise_solver.radio import buckets, precedence
from slotwise_solver.radio.allocation.allocator import allocate
from slotwise_solver.radio.allocation.market import ENOUGH, NOBODY, WHOLE_GROUPS, Market, open_lots
from slotwise_solver.radio.records import Radio, awake

_TRACE = 1e-6  # Where a weight is the worth of any unit, this part of it still picks the better resource.


class _Arrays(NamedTuple):
    run: int
    seed: int
    by_unit: bool  # Whether a flow's weight is the worth of a unit, whatever that carries.
    terms: Rows[ArmTerms]
    allowed: Bools
    dedicated: Floats
    capacities: Ints
    full_capacities: Ints
    arms: Rows[Candidate]
    slice_uses: Rows[SliceUse]
    scores: Floats
    boosts: Floats
    ledger: Rows[Ledger]
    grants: Rows[Grant]
    units: Ints  # [N, H]: those that were granted.


def arrays(context: SlotContext, flows: Flows, run: int, by_unit: bool, units: Ints) -> _Arrays:
    cell = context.cell
    return bundle(
        _Arrays(
            run=run,
            seed=cell.spec.seed,
            by_unit=by_unit,
            terms=flows.terms,
            allowed=cell.access.allowed,
            dedicated=dedicated_shares(cell.slices),
            capacities=context.capacities,
            full_capacities=cell.access.capacities,
            arms=context.arms[run],
            slice_uses=context.slice_uses[run],
            scores=context.scores[run],
            boosts=context.boosts[run],
            ledger=context.memory.runs(Ledger)[run],
            grants=context.memory.runs(Grant)[run],
            units=units,
        )
    )


@kernel
def score(s: _Arrays, radio: Radio, market: Market) -> None:
    """Fill in the available flows' `scores`: the worth of one unit. Minus infinity bars a resource."""
    scores, boosts, rates, allowed, by_unit = s.scores, s.boosts, market.rates, s.allowed, s.by_unit
    for n in awake(radio):
        weight = radio.standings[n].weight
        for h in range(scores.shape[1] * (radio.terms[n].is_flow and radio.demands[n].available)):
            worth = weight * (rates[n, h] > 0 if by_unit else rates[n, h])
            scores[n, h], boosts[n, h] = worth if allowed[n, h] else -np.inf, 0.0


@kernel
def grant(s: _Arrays, radio: Radio, market: Market, slot: int) -> None:
    """Allocate the slot, and write that to the `units` and the `grants`, for the next slot to enter."""
    bidders = _bid(s, radio, market, slot)
    precedence.lift(radio, bidders, market.bids, market.rates, market.values)
    _explain(s, market, bidders)
    reserve(s.slice_uses, s.dedicated, int(radio.slot.units), market.reserved)
    _limit_slices(s, radio, market)
    market.state.max_grants = int(radio.slot.max_grants)
    open_lots(market, s.capacities, s.full_capacities)
    allocate(market, bidders)
    _record(s, radio, market)


@stage
def _bid(s: _Arrays, radio: Radio, market: Market, slot: int) -> Ints:
    """Fill in the arms' `Bid`s, and the flows' `values`. Returns the bidders, the winner of a tie first.

    The rates are those of a full slot, so a need is larger in a short one. Urgency is a bonus for one unit.
    """
    scores, rates, values, bids = s.scores, market.rates, market.values, market.bids
    arms, ranks, count = np.empty(radio.slot.awake, np.int64), np.empty(radio.slot.awake), 0
    for n in awake(radio):
        bid, demand, terms, urgency = bids[n], radio.demands[n], radio.terms[n], s.arms[n].urgency
        bid.units = bid.carried = 0.0
        if not demand.available:
            continue
        best, fastest, is_bidding = 0.0, 1e-300, False
        for h in range(scores.shape[1] * terms.is_flow):
            best, fastest = max(best, scores[n, h]), max(fastest, rates[n, h])
        need = min(demand.need, max(radio.standings[n].allowed, fastest * (urgency > 0)))
        bid.need = need * demand.efficiency / radio.slot.part if terms.is_flow else np.inf
        bid.most = min(demand.max_units, radio.cell.units) if terms.is_flow else 1.0
        bid.weight, bid.bonus = best / fastest * (_TRACE if s.by_unit else 1.0), urgency
        bid.scale, bid.best_rate = s.terms[n].symbols * demand.layers, fastest
        bid.worst_unit, bid.user, bid.slice = terms.worst_unit, terms.user, terms.slice
        bid.unit_value = best * s.by_unit if bid.most > 0 and bid.need > 0 else -np.inf
        for h in range(scores.shape[1] * terms.is_flow):
            values[n, h] = bid.unit_value if rates[n, h] > 0 else -np.inf
        for h in range(scores.shape[1]):
            is_bidding |= values[n, h] > -np.inf
        if is_bidding:
            arms[count], ranks[count] = n, rank(s.ledger[n], s.run * len(bids) + n, s.seed, slot)
            count += 1
    order = stable_order(ranks[:count])
    for place in range(count):
        order[place] = arms[order[place]]
    return order


@leaf
def _explain(s: _Arrays, market: Market, bidders: Ints) -> None:
    """Put in the `boosts` all that an arm now bids for its first unit beyond its score."""
    scores, boosts, rates, values = s.scores, s.boosts, market.rates, market.values
    for n in bidders:
        bid = market.bids[n]
        for h in range(scores.shape[1]):
            more = values[n, h] + (bid.weight + bid.premium) * rates[n, h] + bid.bonus - scores[n, h]
            boosts[n, h] = more if more > 1e-5 * abs(scores[n, h]) + 1e-90 else boosts[n, h]


@leaf
def _limit_slices(s: _Arrays, radio: Radio, market: Market) -> None:
    """Fill in the units that each slice's cap allows. An arm that cannot wait is served beyond that.

    A bucket with any token allows one whole grain: a unit, or under type 0 a resource block group.
    """
    allowed, grain = market.allowed, 1
    for capacity in s.capacities:
        grain = max(grain, capacity * (market.state.shape == WHOLE_GROUPS))
    for k in range(len(allowed)):
        allowed[k] = 0
    for n in awake(radio):
        allowed[radio.terms[n].slice] += grain * (s.arms[n].urgency > 0)
    for k in range(len(allowed)):
        room = int(buckets.slice_room(radio, k))
        allowed[k] = max(allowed[k], room, grain * (room > 0))


@stage
def _record(s: _Arrays, radio: Radio, market: Market) -> None:
    """Where all the grants are used, the idle units are billed to the served arms in equal parts."""
    state, units, part, served, idle = market.state, s.units, radio.slot.part, 0, market.state.units
    for n in awake(radio):
        for h in range(units.shape[1] * (s.grants[n].units > 0)):
            units[n, h] = 0
        served += market.bids[n].units > 0
    for i in range(state.lots):
        lot = market.lots[i]
        if lot.buyer != NOBODY:
            units[lot.arm, lot.resource], idle = units[lot.arm, lot.resource] + lot.units, idle - lot.units
    for k in range(len(market.used)):
        idle -= max(market.reserved[k] - market.used[k], 0)
    blocked = (
        max(idle, 0) / served if served and radio.slot.scarce and state.grants == state.max_grants else 0.0
    )
    for n in awake(radio):
        grant, room, need = s.grants[n], market.bids[n].carried * part, radio.demands[n].need
        grant.units, grant.carried = int(market.bids[n].units), min(room, need)
        grant.drains, grant.shortened, grant.blocked = room >= need * ENOUGH, 1 - part, blocked


@kernel
def conclude(s: _Arrays, radio: Radio) -> Ints:
    """Write the actions to the ledger. Returns [2, K]: the grants' places in [N x H], and their units."""
    units, width, most = s.units, s.units.shape[1], 0
    for n in awake(radio):
        most += min(s.grants[n].units, width)
    granted, count = np.empty((2, most), np.int64), 0
    for n in awake(radio):
        own = s.ledger[n]
        own.action = 0
        for h in range(width * (s.grants[n].units > 0)):
            if units[n, h]:
                own.action = own.action or h + 1
                granted[0, count], granted[1, count], count = n * width + h, units[n, h], count + 1
    return granted[:, :count]
