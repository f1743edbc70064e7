"""The bids for a slot's units, and who holds which.

The band is a row of *lots*. A lot is some units of one resource that are free, or that one arm holds, and its
*price* is what each of them is worth to that arm. A *buyer* is a user: its arms share one grant.
"""

from typing import Any, Final, NamedTuple, cast

import numpy as np

from slotwise_solver.core.arrays import Bools, Floats, Ints
from slotwise_solver.core.bundles import bundle
from slotwise_solver.core.cells.users import MOST_FLOWS
from slotwise_solver.core.jit import leaf, stage
from slotwise_solver.core.records import Record, Rows

ENOUGH: Final = 1 - 1e-12  # The part of a need that counts as all of it, so that rounding never costs a unit.
ROUNDING: Final = 1e-13  # Sums that differ by less than this part are equal.
# These are numpy's numbers, because numba would compile each callee once more for a plain constant.
NOBODY, FIRST = cast(tuple[int, int], np.array([-1, 0]))
YES, NO = cast(tuple[bool, bool], np.array([True, False]))
ANY_UNITS, WHOLE_GROUPS, RUNS = range(3)  # The shapes that a user's grant may have.
_CROWDED = 128  # Lots.
_SPARE_LOTS = 64  # For each arm and each resource. A slot seldom uses more than two.


class Bid(Record):
    """One arm's. Amounts are in Mbit/s for one slot."""

    need: float  # The most that it can send.
    weight: float  # The worth of each Mbit/s of that.
    claim: float  # The first part of its need, which is worth `premium` more.
    premium: float
    bonus: float  # The worth of having any unit at all.
    most: float  # In units.
    worst_unit: bool  # Whether all its units run at the lowest level of its user's.
    scale: float  # Its rate over its bits per symbol, by which the levels of a user's flows are compared.
    user: int  # Its user's first arm.
    slice: int  # -1 for none.
    best_rate: float
    unit_value: float  # A flow's entry of `Market.values`, which is the same on all that it may use.
    buyer: int  # Of the user whose first arm this is.
    # Of the purchase that is being priced, and in the end of the allocation:
    units: float
    carried: float


class Buyer(Record):
    first: int  # Its arms are `Market.arms[first:end]`, the highest bid first.
    end: int
    claims: float  # The most that a claim or a bonus adds to the worth of one unit; 0 without any.
    top: float  # The most that one unit is worth to it without those.
    alone: float  # The most that the whole band is worth to it.
    wanted: float  # The units that its data would fill at its best rates.
    bound: float  # The most that it can still gain by buying.
    lowest: float  # The lowest level of its units under worst-unit coding.
    units: int  # Those that it holds.
    sated: bool  # Whether they are all that it wants.
    was_outbid: bool  # Since its last move.


class Lot(Record):
    resource: int
    units: int
    buyer: int  # NOBODY if the lot is free. The next four are then of no account, but for a price of 0.
    arm: int
    slice: int
    price: float
    sated: bool  # As in `Buyer`, which so follows when the lots are restored.
    sold: int  # The units that the purchase being priced takes.


class Item(Record):
    """A part of the purchase that is being priced: some units of one lot, for one arm."""

    lot: int
    units: int
    arm: int
    slice: int
    rate: float  # What each unit carries.
    price: float  # What each is worth to that arm.


class State(Record):
    shape: int
    precoded: bool  # Whether a run's length must suit transform precoding.
    sliced: bool  # Whether any slice's cap or dedicated share can bind.
    most_lots: int
    units: int  # In this slot.
    max_grants: int
    grants: int  # The buyers that hold units.
    buyers: int  # This and the next two count the entries in use.
    lots: int
    items: int
    cheapest: float  # The lowest price of a lot. A newcomer without a claim must bid more.
    downward: bool  # Whether the purchase takes the upper end of a lot that it takes in part.
    work: int  # The lots that were looked at so far, which bounds the search.


class Market(NamedTuple):
    """Of one run of a cell with N arms, H resources and K slices. The last slice is that of all other arms.

    Attributes:
        rates, values: [N, H]: what a unit carries, and its own worth. A value of minus infinity bars it.
        whole: [H]: whether the slot has all of the resource's units.
        used, reserved, allowed: [K]: the units that a slice holds, has to itself, and may hold.
        saved: [3, lots]: earlier allocations, to go back to.
        sellers, places, numbers, levels: Scratch space.
    """

    state: State
    bids: Rows[Bid]
    rates: Floats
    values: Floats
    arms: Ints
    buyers: Rows[Buyer]
    lots: Rows[Lot]
    items: Rows[Item]
    whole: Bools
    used: Ints
    reserved: Ints
    allowed: Ints
    saved: Any
    sellers: Ints
    places: Ints
    numbers: Floats
    levels: Floats
    states: Rows[State]  # It keeps `state` alive.


def market_of(
    bids: Rows[Bid], rates: Floats, values: Floats, shape: int, precoded: bool, units: int, slices: int
) -> Market:
    """A bundle for all the slots of a cell with so many `units` and `slices`."""
    states = State.one(shape=shape, precoded=precoded)
    size, width = rates.shape
    most = width + min(2 * units, _SPARE_LOTS * (size + width))
    lots, buyers, items = cast(
        Any, map(np.empty, [(4, most), size, most], [Lot.dtype, Buyer.dtype, Item.dtype])
    )
    return bundle(
        Market(
            state=states[0],
            bids=bids,
            rates=rates,
            values=values,
            arms=np.empty(size, np.int64),
            buyers=buyers,
            lots=lots[0],
            items=items,
            whole=np.empty(width, bool),
            used=np.zeros(slices, np.int64),
            reserved=np.zeros(slices, np.int64),
            allowed=np.zeros(slices, np.int64),
            saved=lots[1:],
            sellers=np.empty(most, np.int64),
            places=np.empty(most, np.int64),
            numbers=np.empty((3, most)),
            levels=np.empty((2, MOST_FLOWS * width + 1)),
            states=states,
        )
    )


@leaf
def open_lots(m: Market, capacities: Ints, full: Ints) -> None:
    """Start a slot with all its units free. A resource block group that is not all there is not offered."""
    state, lots = m.state, m.lots
    state.lots = state.items = state.grants = state.work = state.units = 0
    state.cheapest = 0.0
    for h in range(len(capacities)):
        m.whole[h] = capacities[h] == full[h]
        if capacities[h] and (m.whole[h] or state.shape != WHOLE_GROUPS):
            lot = lots[state.lots]
            lot.resource, lot.units, lot.buyer, lot.price, lot.sold = h, capacities[h], NOBODY, 0.0, 0
            lot.slice = -1
            state.lots, state.units = state.lots + 1, state.units + capacities[h]
    state.most_lots, state.sliced = len(lots), False
    for k in range(len(m.used)):
        m.used[k], state.sliced = 0, state.sliced or m.reserved[k] > 0 or m.allowed[k] < state.units


@leaf
def _count(state: State, buyer: Buyer, units: int) -> None:
    """The buyer holds so many units more, or fewer."""
    state.grants += (buyer.units + units > 0) - (buyer.units > 0)
    buyer.units += units


@stage
def release(m: Market, b: int) -> float:
    """Free the buyer's lots. Returns what they were worth to it."""
    state, lots, used, buyer, worth = m.state, m.lots, m.used, m.buyers[b], 0.0
    for i in range(state.lots):
        lot = lots[i]
        if lot.buyer == b:
            worth += lot.units * lot.price
            used[lot.slice] -= lot.units
            lot.buyer, lot.price = NOBODY, 0.0
    _count(state, buyer, -buyer.units)
    _tidy(state, lots)
    return worth


@stage
def hand_over(m: Market, b: int, sated: bool) -> float:
    """Give the buyer the `items`. Returns their worth to it, less that to those who held them."""
    state, lots, items, bids, buyers, gain = m.state, m.lots, m.items, m.bids, m.buyers, 0.0
    end = state.lots + state.items
    for i in range(state.lots - 1, -1, -1):
        lot = lots[i]
        sold, lot.units, lot.sold = lot.sold, lot.units - lot.sold, 0
        if sold and lot.buyer != NOBODY:
            _count(state, buyers[lot.buyer], -sold)
        gain, resource, kept = gain - sold * lot.price, lot.resource, end - 1
        for k in range(state.items * (sold > 0) * state.downward):
            kept -= items[k].lot == i
        lots[kept] = lot
        for k in range(state.items * (sold > 0)):
            item = items[k]
            if item.lot == i:
                end -= 1
                new = lots[end - (not state.downward)]
                new.resource, new.units, new.buyer, new.arm = resource, item.units, b, item.arm
                new.slice, new.price, new.sated, new.sold = item.slice, item.price, sated, 0
                gain += item.units * item.price
                _count(state, buyers[b], item.units)
        end -= 1
    for k in range(state.items):
        bids[items[k].arm].units = bids[items[k].arm].carried = 0.0
    state.lots, state.items, buyers[b].sated = state.lots + state.items, 0, sated
    _tidy(state, lots)
    return gain


@leaf
def _note_price(state: State, lot: Lot) -> None:
    """In a crowded slot, the part-filled last units of short queues are not worth each newcomer's search."""
    if not (state.lots > _CROWDED and lot.buyer != NOBODY and lot.sated):
        state.cheapest = min(state.cheapest, lot.price)


@leaf
def _tidy(state: State, lots: Rows[Lot]) -> None:
    """Drop the empty lots, and join free neighbours."""
    count, state.cheapest = 0, np.inf
    for i in range(state.lots):
        lot, last = lots[i], lots[max(count - 1, 0)]
        if count and lot.buyer == last.buyer == NOBODY and lot.resource == last.resource:
            last.units += lot.units
        elif lot.units:
            _note_price(state, lot)
            lots[count], count = lot, count + 1
    state.lots, state.work = count, state.work + count


@leaf
def save(m: Market, depth: int) -> int:
    """Keep the allocation, without any purchase under way. Returns its number of lots, for `restore`."""
    lots, saved = m.lots, m.saved
    for i in range(m.state.lots):
        saved[depth, i] = lots[i]
        saved[depth, i].sold = 0
    return m.state.lots


@stage
def restore(m: Market, depth: int, count: int) -> None:
    state, lots, saved, buyers, used = m.state, m.lots, m.saved, m.buyers, m.used
    for i in range(state.lots):
        if lots[i].buyer != NOBODY:
            buyers[lots[i].buyer].units = used[lots[i].slice] = 0
    state.lots, state.grants, state.cheapest = count, 0, np.inf
    for i in range(count):
        lots[i] = lot = saved[depth, i]
        _note_price(state, lot)
        if lot.buyer != NOBODY:
            _count(state, buyers[lot.buyer], lot.units)
            buyers[lot.buyer].sated = lot.sated
            used[lot.slice] += lot.units
