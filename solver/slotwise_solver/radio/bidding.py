"""From the flows' weights and claims to the allocator's bids, and from its result to the flows' grants."""

from typing import NamedTuple

import numpy as np

from slotwise_solver.core.arrays import Bools, Floats, Ints
from slotwise_solver.core.bundles import bundle
from slotwise_solver.core.cells.flows import Flows
from slotwise_solver.core.cells.slices import dedicated_shares
from slotwise_solver.core.context import SlotContext
from slotwise_solver.core.dedicated import reserve
from slotwise_solver.core.jit import kernel, leaf, stage
from slotwise_solver.core.records import Rows
from slotwise_solver.core.sorting import stable_order
from slotwise_solver.core.state import Candidate, Grant, Ledger, SliceUse
from slotwise_solver.core.ties import rank
from slotwise_solver.radio import buckets, precedence
from slotwise_solver.radio.allocation.holdings import ENOUGH, Holdings, clear
from slotwise_solver.radio.records import Radio

_TRACE = 1e-6  # Where a weight is the worth of any unit, this part of it still picks the better resource.


class _Arrays(NamedTuple):
    run: int
    seed: int
    by_unit: bool  # Whether a flow's weight is the worth of a unit, whatever that carries.
    units: int  # Of all the resources.
    symbols: Floats  # [N], in a unit.
    allowed: Bools
    dedicated: Floats
    capacities: Ints
    arms: Rows[Candidate]
    slice_uses: Rows[SliceUse]
    scores: Floats
    boosts: Floats
    ledger: Rows[Ledger]
    grants: Rows[Grant]
    radio: Radio
    held: Holdings


def arrays(
    context: SlotContext, flows: Flows, run: int, by_unit: bool, radio: Radio, held: Holdings
) -> _Arrays:
    cell = context.cell
    return bundle(
        _Arrays(
            run=run,
            seed=cell.spec.seed,
            by_unit=by_unit,
            units=cell.most_units,
            symbols=flows.terms["symbols"].copy(),
            allowed=cell.access.allowed,
            dedicated=dedicated_shares(cell.slices),
            capacities=context.capacities,
            arms=context.arms[run],
            slice_uses=context.slice_uses[run],
            scores=context.scores[run],
            boosts=context.boosts[run],
            ledger=context.memory.runs(Ledger)[run],
            grants=context.memory.runs(Grant)[run],
            radio=radio,
            held=held,
        )
    )


@kernel
def score(s: _Arrays) -> None:
    """Fill in the flows' `scores`: the worth of one unit. Minus infinity bars a resource."""
    radio, held = s.radio, s.held
    scores, boosts, rates, allowed = s.scores, s.boosts, held.rates, s.allowed
    for n in range(len(scores)):
        weight = radio.standings[n].weight
        for h in range(scores.shape[1] * radio.terms[n].is_flow):
            worth = weight * (rates[n, h] > 0 if s.by_unit else rates[n, h])
            scores[n, h], boosts[n, h] = worth if allowed[n, h] else -np.inf, 0.0


@kernel
def open_bids(s: _Arrays, slot: int) -> Ints:
    """Fill in the bids and the limits, with nothing held. Returns the bidders, the winner of a tie first."""
    radio, held = s.radio, s.held
    _bid(s, radio, held)
    precedence.lift(radio, held.bids, held.rates, held.values)
    _explain(s, held)
    reserve(s.slice_uses, s.dedicated, int(radio.slot.units), held.spare)
    _limit_slices(s, radio, held.room)
    clear(held, s.capacities)
    ranks = np.empty(len(s.ledger))
    for n in range(len(ranks)):
        ranks[n] = rank(s.ledger[n], s.run * len(ranks) + n, s.seed, slot)
    order, count, values = stable_order(ranks), 0, held.values
    for n in order:
        bidding = False
        for h in range(values.shape[1]):
            bidding |= values[n, h] > -np.inf
        order[count], count = n, count + bidding
    return order[:count]


@stage
def _bid(s: _Arrays, radio: Radio, held: Holdings) -> None:
    """Fill in each arm's `Bid`, and the flows' `values`. Urgency is a bonus for the first unit only.

    The rates are those of a full slot, so a need is larger in a short one.
    """
    scores, rates, values = s.scores, held.rates, held.values
    for n in range(len(scores)):
        bid, urgency, demand, best, fastest = (
            held.bids[n],
            s.arms[n].urgency,
            radio.demands[n],
            -np.inf,
            1e-300,
        )
        for h in range(scores.shape[1]):
            best, fastest = max(best, scores[n, h] if rates[n, h] > 0 else 0.0), max(fastest, rates[n, h])
        need = min(demand.need, max(radio.standings[n].allowed, fastest * (urgency > 0)))
        bid.need, bid.bonus = need * demand.efficiency / radio.slot.part, urgency
        bid.most, bid.scale = min(demand.max_units, s.units), s.symbols[n] * demand.layers
        bid.weight = best / fastest * (_TRACE if s.by_unit else 1.0)
        for h in range(scores.shape[1] * bid.many):
            values[n, h] = best * s.by_unit if rates[n, h] > 0 and bid.most > 0 and bid.need > 0 else -np.inf


@leaf
def _explain(s: _Arrays, held: Holdings) -> None:
    """Put in the `boosts` all that an arm now bids for its first unit beyond its score."""
    scores, boosts, rates, values = s.scores, s.boosts, held.rates, held.values
    for n in range(len(scores)):
        bid = held.bids[n]
        for h in range(scores.shape[1]):
            if values[n, h] > -np.inf:
                more = values[n, h] + (bid.weight + bid.premium) * rates[n, h] + bid.bonus - scores[n, h]
                boosts[n, h] = more if more > 1e-5 * abs(scores[n, h]) else boosts[n, h]


@leaf
def _limit_slices(s: _Arrays, radio: Radio, rooms: Ints) -> None:
    """Fill in the units that each slice's cap allows. An arm that cannot wait is served beyond that."""
    for k in range(len(rooms)):
        rooms[k] = 0
    for n in range(len(radio.terms)):
        rooms[radio.terms[n].slice] += s.arms[n].urgency > 0
    for k in range(len(rooms)):
        rooms[k] = max(rooms[k], int(buckets.slice_room(radio, k)))


@kernel
def record(s: _Arrays) -> None:
    """Write the allocation to the ledger and the `grants`, for the next slot to enter."""
    radio, held = s.radio, s.held
    blocked, part = _idle_for_lack_of_grants(radio, held) if radio.slot.scarce else 0.0, radio.slot.part
    for n in range(len(s.grants)):
        action = 0
        for h in range(len(held.free) - 1, -1, -1):
            action = h + 1 if held.grants[n, h] else action
        grant, room, need = s.grants[n], held.bids[n].carried * part, radio.demands[n].need
        grant.units, grant.carried, s.ledger[n].action = int(held.bids[n].units), min(room, need), action
        grant.drains, grant.shortened, grant.blocked = room >= need * ENOUGH, 1 - part, blocked


@stage
def _idle_for_lack_of_grants(radio: Radio, held: Holdings) -> float:
    """Each served arm's part of the idle units, if all the grants were used."""
    bids, arms, users = held.bids, 0, 0
    served = np.zeros(len(bids), np.bool_)
    for n in range(len(bids)):
        if bids[n].units:
            arms, users, served[bids[n].user] = arms + 1, users + (not served[bids[n].user]), True
    return held.search[0].common / arms if arms and users == radio.slot.max_grants else 0.0
