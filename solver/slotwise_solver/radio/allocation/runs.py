"""A buyer's best purchase, where its units must be adjacent: resource allocation type 1 of TS 38.214.

A run starts at the edge of a lot, and goes up or down the band. Each start and each length is valued by the
run's mean level, or under worst-unit coding its lowest, and the best is then shared out exactly. A holder
whose run would be cut in two also loses the poorer part, which counts in the cost.

Under transform precoding (DFT-s-OFDM), a run's length is 2^a x 3^b x 5^c (TS 38.211, 6.3.1.4).
"""

import numpy as np

from slotwise_solver.core.arrays import Floats
from slotwise_solver.core.jit import leaf, stage
from slotwise_solver.radio.allocation.market import ENOUGH, NOBODY, ROUNDING, Market
from slotwise_solver.radio.allocation.purchase import put_back, share_out
from slotwise_solver.radio.allocation.run_worths import are_adjacent, run_worth, survey

_POWERS = 2.0 ** np.arange(26)[:, None, None] * 3.0 ** np.arange(17)[:, None] * 5.0 ** np.arange(12)
_LENGTHS = np.append(0, np.sort(_POWERS[_POWERS <= 2**25])).astype(np.int64)


@stage
def buy_run(m: Market, b: int, outbids: bool, first: int, end: int) -> float:
    """Within the resources from `first` to before `end`. Returns the surplus."""
    state, lots = m.state, m.lots
    start, step, length, level, split = _best_run(m, b, outbids, first, end)
    state.downward = step < 0
    while length:
        surplus, units, i = -split, 0, start
        while units < length:
            wanted = min(lots[i].units, length - units)
            gain, taken = share_out(m, b, i, wanted, level, state.precoded)
            surplus, units, i = surplus + gain, units + taken, i + step
            if taken < wanted:
                break
        length = _allowed_length(state.precoded, units, False)
        if length == units:
            return surplus if units else 0.0
        put_back(m, 0)
    return 0.0


@leaf
def _allowed_length(precoded: bool, units: int, upward: bool) -> int:
    """The nearest length that may be sent, at or below `units`, or at or above."""
    if not precoded:
        return units
    low, high = 0, min(units + 1, len(_LENGTHS) - 1)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if _LENGTHS[middle] <= units else (low, middle)
    return int(_LENGTHS[high if upward and _LENGTHS[low] < units else low])


@stage
def _best_run(m: Market, b: int, outbids: bool, first: int, end: int) -> tuple[int, int, int, float, float]:
    """Its first lot, its direction, its length, its lowest level, and what a split would cost its holder."""
    state, lots, n = m.state, m.lots, m.arms[m.buyers[b].first]
    levels, below, above, values, own_slice = (
        m.numbers[0],
        m.numbers[1],
        m.numbers[2],
        m.values[n],
        m.bids[n].slice,
    )
    demand = survey(m, b, outbids, levels)
    for i in range(state.lots):
        levels[i] = levels[i] if first <= lots[i].resource < end else -1.0
    top = demand.first_weight + demand.premium
    _sum_holders(m, below, above)
    best, found = 0.0, (0, 1, 0, 0.0, 0.0)
    # If no run ends inside a lot, then those that go down the band are those that go up.
    ends_inside = demand.need < np.inf or demand.claim > 0 or min(demand.most, demand.room) < state.units
    for step in range(1, -2 if ends_inside else 0, -2):
        for start in range(state.lots):
            if (
                top * levels[start] + max(values[lots[start].resource], 0.0) + demand.bonus
                <= lots[start].price
            ):
                continue
            i, units, total, lowest, cost, foreign = start, 0, 0.0, np.inf, 0.0, 0
            while levels[i] >= 0:
                lot, lowest, state.work = lots[i], min(lowest, levels[i]), state.work + 1
                is_foreign, split = lot.buyer == NOBODY or lot.slice != own_slice, 0.0
                longest = min(
                    units + min(lot.units, demand.room - foreign if is_foreign else lot.units), demand.most
                )
                # The run ends with the lot, or where the need or the claim is met.
                for ending in range(3 if ends_inside else 1):
                    length = _allowed_length(state.precoded, longest, False)
                    if ending:
                        amount = demand.need if ending == 1 else demand.claim
                        enough = (
                            amount / lowest if demand.worst_unit else units + (amount - total) / levels[i]
                        )
                        if not units < enough < longest:
                            continue
                        length = _allowed_length(state.precoded, int(np.ceil(enough * ENOUGH)), True)
                    more = length - units
                    carried = length * lowest if demand.worst_unit else total + more * levels[i]
                    if lot.buyer != NOBODY and lot.buyer == lots[start].buyer:
                        behind, ahead = (below[start], above[i]) if step > 0 else (above[start], below[i])
                        split = min(behind, ahead + (lot.units - more) * lot.price)
                    worth = run_worth(demand, carried, length, max(values[lot.resource], 0.0))
                    surplus = worth - cost - more * lot.price - split
                    # Of two runs that are as good, the shorter is taken.
                    if (
                        more > 0
                        and length <= longest
                        and surplus > best * (1 - ROUNDING if length < found[2] else 1 + ROUNDING)
                    ):
                        best, found = surplus, (start, step, length, lowest, split)
                units, total = units + lot.units, total + lot.units * levels[i]
                cost, foreign = cost + lot.units * lot.price, foreign + lot.units * is_foreign
                sent = _allowed_length(state.precoded, units, False) * (
                    lowest if demand.worst_unit else total / units
                )
                if longest < units or sent >= demand.need or not are_adjacent(m, i, i + step):
                    break
                i += step
    return found


@leaf
def _sum_holders(m: Market, below: Floats, above: Floats) -> None:
    """Fill in, for each lot, the worth of its holder's lots below it and of those above it."""
    lots, count = m.lots, m.state.lots
    for i in range(count):
        j, below[i], above[count - 1 - i] = count - 1 - i, 0.0, 0.0
        if i and lots[i - 1].buyer == lots[i].buyer:
            below[i] = below[i - 1] + lots[i - 1].units * lots[i - 1].price
        if i and lots[j + 1].buyer == lots[j].buyer:
            above[j] = above[j + 1] + lots[j + 1].units * lots[j + 1].price
