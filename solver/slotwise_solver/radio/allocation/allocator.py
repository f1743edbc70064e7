"""Who gets each unit of a slot. An arm's units are worth

    weight x min(need, what they carry) + premium x min(claim, what they carry)
        + the sum of their own values + a bonus if there are any.

They carry the sum of their rates or, under worst-unit coding, their count times the lowest of its user's. The
allocation with the highest sum is NP-hard to find, so it is approached by moves that each raise the sum. In a
*move* one user buys the units that are worth more to it than to their holders, and those who lose any buy
anew among the free ones. After each move the allocation can be signalled, and passes no limit.

1. The long queues are seated together, by `standing_bids` or, where grants are runs, by `sequences`.
2. The other users without a claim enter, the one that gains most first, while a grant is left for each claim.
3. The users with a claim enter, and so take the units that the others miss least.
4. Whoever was outbid, or could use a free unit, moves again.
5. In a small slot, each holder in turn gives way to the others, and then bids again. That may leave
   units free, so step 4 is taken once more.
"""

import numpy as np

from slotwise_solver.core.arrays import Ints
from slotwise_solver.core.jit import leaf, stage
from slotwise_solver.core.sorting import stable_order
from slotwise_solver.radio.allocation import sequences, standing_bids
from slotwise_solver.radio.allocation.market import (
    FIRST,
    NO,
    NOBODY,
    ROUNDING,
    RUNS,
    YES,
    Market,
    hand_over,
    release,
    restore,
    save,
)
from slotwise_solver.radio.allocation.purchase import is_claiming, put_back, rate_at, wants_more
from slotwise_solver.radio.allocation.quotes import buy_at, quote
from slotwise_solver.radio.allocation.runs import buy_run

_ROUNDS = 3  # The most times that step 4 goes through the users.
_SMALL = 200  # Users x resources. In a larger slot, step 5 gains a few thousandths for much time.
_WORK = 40_000  # Looks at a lot, after which no holder gives way any more.
_MOVE, _GIVING_WAY, _FIRST_TRY = FIRST, FIRST + 1, FIRST + 2  # The places of their saved allocations.
_OUTBIDS, _ONLY_FREE = YES, NO


@stage
def allocate(m: Market, bidders: Ints) -> None:
    """Fill in the `lots`, and the `units` and `carried` of the `bidders`, of whom the first wins ties."""
    state = m.state
    _gather_buyers(m, bidders)
    if state.max_grants and state.buyers and state.lots:
        empty = save(m, _GIVING_WAY)
        worth = _serve(m, NO)
        if _sum_up(m, bidders) and empty > 1:
            # A claim that took cheap units took many, and may have left too few for a later one.
            first_try = save(m, _FIRST_TRY)
            restore(m, _GIVING_WAY, empty)
            _clear(m, bidders)
            if _serve(m, YES) < worth:
                restore(m, _FIRST_TRY, first_try)
        _clear(m, bidders)
        is_exact = empty == 1 and state.buyers <= state.max_grants and not state.precoded
        if state.buyers * empty <= _SMALL and not is_exact:
            _refine(m)
            _let_others_in(m, NOBODY, _OUTBIDS)
        for b in range(state.buyers * (state.shape == RUNS)):  # Its best run may have been one that it lost.
            if not m.buyers[b].units and state.grants < state.max_grants:
                _buy_free_units(m, b)
    _sum_up(m, bidders)


@leaf
def _gather_buyers(m: Market, bidders: Ints) -> None:
    """Group the bidders by user. The users, and each one's arms, are in the order of their highest bids."""
    bids, rates, values, buyers, state = m.bids, m.rates, m.values, m.buyers, m.state
    tops, alone = np.empty(len(bidders)), np.empty(len(bidders))
    for k, n in enumerate(bidders):
        bid, fastest, value = bids[n], 0.0, 0.0
        for h in range(rates.shape[1]):
            fastest, value = max(fastest, rates[n, h]), max(value, values[n, h])
        units = min(bid.most, state.units)
        tops[k] = -(value + bid.weight * fastest)
        alone[k] = value * units + bid.weight * min(bid.need, fastest * units)
        bids[bid.user].buyer = NOBODY

    order, state.buyers = stable_order(tops), 0
    for k in order:
        user, bid = bids[bids[bidders[k]].user], bids[bidders[k]]
        if user.buyer == NOBODY:
            new = buyers[state.buyers]
            new.end, new.units, new.alone, new.claims, new.wanted = 0, 0, 0.0, 0.0, 0.0
            new.top = -tops[k]
            new.was_outbid = state.shape == RUNS  # Its first run is one of whole pieces.
            user.buyer, state.buyers = state.buyers, state.buyers + 1
        buyer = buyers[user.buyer]
        buyer.end, buyer.alone = buyer.end + 1, buyer.alone + alone[k]
        buyer.wanted += min(bid.need / bid.best_rate, bid.most)
        buyer.claims = max(buyer.claims, bid.bonus + bid.premium * min(bid.claim, bid.best_rate))
    first = 0
    for b in range(state.buyers):
        buyers[b].first, buyers[b].end, first = first, first, first + buyers[b].end
    for k in order:
        buyer = buyers[bids[bids[bidders[k]].user].buyer]
        m.arms[buyer.end], buyer.end = bidders[k], buyer.end + 1


@stage
def _serve(m: Market, claims_first: bool) -> float:
    """Steps 1 to 4, or with `claims_first` only 3 and 4. Returns the sum."""
    state, buyers, claimants = m.state, m.buyers, 0
    worth, keys = 0.0 if claims_first else _seat_long_queues(m), np.empty(state.buyers)
    for b in range(state.buyers):
        keys[b] = -buyers[b].claims * (not buyers[b].units)
        claimants += keys[b] < 0
        buyers[b].bound = 0.0 if buyers[b].claims or buyers[b].units or claims_first else buyers[b].alone
    worth += _enter(m, state.max_grants - claimants)
    for b in stable_order(keys)[:claimants]:
        worth += _move(m, b)
    for _ in range(_ROUNDS):
        gain = _let_others_in(m, NOBODY, _OUTBIDS)
        worth += gain
        if not gain:
            break
    return worth


@stage
def _seat_long_queues(m: Market) -> float:
    """Step 1. Returns the sum."""
    worth = 0.0
    if m.state.shape == RUNS:
        for b, first, end in sequences.choose(m):
            if buy_run(m, b, _ONLY_FREE, first, end) > 0:
                worth += hand_over(m, b, _is_sated(m, b))
            put_back(m, 0)
        return worth
    chosen, levels = standing_bids.choose(m)
    for k, b in enumerate(chosen):
        if buy_at(m, b, levels[k], _OUTBIDS) > 0:
            worth += hand_over(m, b, NO)
        put_back(m, 0)
    return worth


@stage
def _enter(m: Market, grants: int) -> float:
    """Let in buyers that have a `bound`, until so many grants are used. Returns the gain.

    Where they are more than the grants, the one that gains most goes first. Prices rise, so a buyer's last
    gain bounds its next, and few need to be asked again (Minoux 1978).
    """
    state, buyers, gain, waiting = m.state, m.buyers, 0.0, 0
    keys = np.empty(state.buyers)
    for b in range(state.buyers):
        keys[b], waiting = -buyers[b].bound, waiting + (buyers[b].bound > 0)
    order = stable_order(keys)[:waiting]
    while state.grants < grants and state.grants + waiting > grants:
        best, most, waiting = NOBODY, 0.0, 0
        for b in order:
            if buyers[b].bound > most * (1 + ROUNDING):
                buyers[b].bound = quote(m, b, _OUTBIDS)
                put_back(m, 0)
                best, most = (b, buyers[b].bound) if buyers[b].bound > most * (1 + ROUNDING) else (best, most)
            waiting += buyers[b].bound > 0
        if best != NOBODY:
            gain, buyers[best].bound, waiting = gain + _move(m, best), 0.0, waiting - 1
    for b in range(state.buyers):  # The highest bid first, so that few are outbid afterwards.
        if buyers[b].bound > 0 and state.grants < grants:
            gain += _move(m, b)
    return gain


@stage
def _move(m: Market, b: int) -> float:
    """Returns the gain, or 0 if there is none and nothing has changed."""
    state, lots, items, buyer = m.state, m.lots, m.items, m.buyers[b]
    is_priced_out = not buyer.claims and buyer.top <= state.cheapest
    if not buyer.units and (state.grants >= state.max_grants or is_priced_out):
        return 0.0
    saved, before, gain = FIRST, 0.0, 0.0
    if buyer.units:
        saved, before = save(m, _MOVE), release(m, b)
    if quote(m, b, _OUTBIDS) > before * (1 + ROUNDING):
        sellers, count = m.sellers, 0
        for k in range(state.items):
            seller = lots[items[k].lot].buyer
            is_new = seller != NOBODY
            for other in range(count):
                is_new &= sellers[other] != seller
            sellers[count], count = seller, count + is_new
        saved = saved or save(m, _MOVE)
        gain = hand_over(m, b, _is_sated(m, b)) - before
        for k in range(count):
            gain += _buy_free_units(m, sellers[k])
            m.buyers[sellers[k]].was_outbid = True
    put_back(m, 0)
    if gain > before * ROUNDING:
        return gain
    if saved:
        restore(m, _MOVE, saved)
    return 0.0


@stage
def _buy_free_units(m: Market, b: int) -> float:
    """The buyer gives up what it holds, and buys anew without outbidding anybody. Returns the gain."""
    gain = -release(m, b)
    if m.state.grants < m.state.max_grants and not m.state.cheapest and quote(m, b, _ONLY_FREE) > 0:
        gain += hand_over(m, b, _is_sated(m, b))
    put_back(m, 0)
    return gain


@leaf
def _is_sated(m: Market, b: int) -> bool:
    sated = True
    for place in range(m.buyers[b].first, m.buyers[b].end):
        sated &= not wants_more(m.bids[m.arms[place]])
    return sated


@stage
def _let_others_in(m: Market, but: int, outbids: bool) -> float:
    """Holders that were outbid, or could use free units, buy again. Then others enter. Returns the gain."""
    buyers, gain, any_free = m.buyers, 0.0, False
    for i in range(m.state.lots):
        any_free |= m.lots[i].buyer == NOBODY
    for b in range(m.state.buyers):
        if buyers[b].units and not buyers[b].sated and (any_free or buyers[b].was_outbid):
            buyers[b].was_outbid = False
            gain += _move(m, b) if outbids else _buy_free_units(m, b)
    for b in range(m.state.buyers):
        buyers[b].bound = (
            0.0 if buyers[b].units or b == but else np.inf if buyers[b].claims else buyers[b].alone
        )
    return gain + _enter(m, m.state.max_grants)


@leaf
def _refine(m: Market) -> None:
    """Step 5. It finds what no single move does: a higher level on fewer units, a swap, or another user."""
    state, b, unchanged = m.state, FIRST, 0
    while unchanged < state.buyers > 1 and state.work < _WORK:
        b, unchanged = (b or state.buyers) - 1, unchanged + 1
        if m.buyers[b].units:
            saved, before = save(m, _GIVING_WAY), release(m, b)
            for other in range(state.buyers):  # On free units a claim would spread out at a low level.
                if m.buyers[other].units and m.buyers[other].claims:
                    before += release(m, other)
            gain = _let_others_in(m, b, _ONLY_FREE)
            if gain + _move(m, b) > before * (1 + 1e3 * ROUNDING):
                unchanged = 0
            else:
                restore(m, _GIVING_WAY, saved)


@leaf
def _sum_up(m: Market, bidders: Ints) -> bool:
    """Fill in what the bidders hold. Returns whether a claim is not met."""
    bids, lots, buyers, rates, short = m.bids, m.lots, m.buyers, m.rates, False
    for b in range(m.state.buyers):
        buyers[b].lowest = np.inf
    for i in range(m.state.lots):
        lot = lots[i]
        if lot.buyer != NOBODY and bids[lot.arm].worst_unit:
            level = rates[lot.arm, lot.resource] / bids[lot.arm].scale
            buyers[lot.buyer].lowest = min(buyers[lot.buyer].lowest, level)
    for i in range(m.state.lots):
        lot = lots[i]
        if lot.buyer != NOBODY:
            bid = bids[lot.arm]
            bid.units += lot.units
            bid.carried += lot.units * rate_at(bid, rates[lot.arm, lot.resource], buyers[lot.buyer].lowest)
    for n in bidders:
        short |= is_claiming(bids[n])
    return short


@leaf
def _clear(m: Market, bidders: Ints) -> None:
    """Undo `_sum_up`, since a purchase counts from nothing."""
    for n in bidders:
        m.bids[n].units = m.bids[n].carried = 0.0
