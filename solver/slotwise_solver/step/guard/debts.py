"""From a promise's debt to its price. The debt is a virtual queue: what was promised so far, less what came.

Let y be the debt and v all that was promised, both counted in services, and q = sqrt(v + 4) the size of the
swings that chance alone gives y. In units of the scores' spread, the price of a service is

    offset + slope * y / q + push * [y is past the tolerance] + force * (y past the depth).

The second term is dual averaging, and is gentle, so an arm is served when that is cheapest. The offset
integrates the second and third, and so learns the price that the cell really needs. The last outweighs any
score. Debt far past the depth is forgiven at a fixed rate, so that debts stay bounded, and rivals that
cannot all be satisfied settle at one price, and so at one shortfall.

docs/algorithms.md says where each constant comes from.
"""

from typing import NamedTuple

import numpy as np

from slotwise_solver.base.arrays import Bools, Floats, Ints
from slotwise_solver.base.jit import kernel


class Gains(NamedTuple):
    """The tolerance is 1/2 + `grace` + `growth` x v, and the depth is `reach` x q beyond it.

    Attributes:
        learning, catching_up: The offset's gains on the second and the third term.
        head_start: The first offset of a floor that the plan has no price for.
        reserve: The credit at which the offset comes to rest, in q. It carries a rate through a fade.
        early: A newcomer's debt is held under 1/2 + this x v, until the depth is less than that.
        credit: The most that can be saved up, in q.
        memory: v counts up to this.
        in_window: q is at most this part of the room that a window leaves the debt.
    """

    slope: float
    push: float
    force: float
    learning: float
    catching_up: float
    head_start: float
    reserve: float
    grace: float
    growth: float
    reach: float
    early: float
    credit: float
    memory: float
    in_window: float


# The forces are in the order in which promises give way.
# fmt: off
#                   slope push force learning catch_up head  reserve grace growth reach early credit v  window
RATE_FLOOR =  Gains(0.2, 0.3,  1e2,  0.0015,  0.004,   0.25, 1.25,  1.5,  0.005, 15.0, 0.5,  5.0,  1000, 0.04)
SLICE_FLOOR = Gains(0.6, 0.45, 1e3,  0.002,   0.02,    0.0,  0.0,   0.75, 0.0,   0.25, 0.15, 10.0, 25,   1.0)
FLOOR =       Gains(0.6, 0.45, 1e5,  0.0003,  0.02,    0.35, 0.0,   1.5,  0.003, 1.0,  0.15, 4.0,  400,  0.25)
BUDGET =      Gains(1.0, 1.0,  1e5,  0.001,   0.002,   0.0,  0.0,   6.0,  0.003, 1.0,  0.25, 3.0,  400,  0.25)
# fmt: on
SLICE_CAP = SLICE_FLOOR._replace(force=1e7)
CAP = FLOOR._replace(
    force=1e7, learning=0.003, catching_up=0.005, head_start=0.0, grace=3.0, reach=0.25, credit=1.5
)

SHORT_BY = 0.25
"""Of a minimum share: at no slot is an arm further behind than this part of it and one service."""
IN_WINDOW = 0.9
"""Of a promise: what every window holds."""

_FORGIVENESS, _OVERSHOOT = 0.05, 3.0  # one service can take a debt past the depth, and that is not forgiven
_WINDOW_RESERVE, _OWED_ROOMS = 0.2, 3.0  # in rooms; what a fade takes beyond one is still made up after it
_VISIT = 10.0  # services; a shorter stay is kept to about half a service
_SPREAD_WEIGHT = 0.002
_LARGE_OFFSET, _LARGEST_OFFSET = 8.0, 300.0

# The columns of `terms`.
BUDGET_COLUMN, STEP, UNITS, PACE, ROOM, PLANNED = range(6)


@kernel
def steer(
    prices: Floats,
    due: Floats,
    debts: Floats,
    offsets: Floats,
    seen: Floats,
    counted: Bools,
    slots: Ints,
    terms: Floats,
    gains: Floats,
    sign: int,
    spreads: Floats,
) -> None:
    """Enter the last slot in `debts` and `offsets`, and add the price of a unit of the quantity to `prices`.

    Arrays are [..., N], and `spreads` has one for each run. The offsets keep single precision.

    Args:
        due: Lowered to the slots within which the arm must be served; of size 0 where that is not wanted.
        seen, counted: The quantity in the last slot, and whether that slot counts.
        slots: How many have counted.
        terms: [N or all arms, 6]. The budget for sign x the quantity, NaN for none. The step: what one unit
            moves the quantity by. The units in a service. The pace: what a slot adds to v, in the quantity's
            units, or 0 for a promise that leaves no choice. The room: how far the debt may swing within a
            window. The price that the scores already hold, which may be given back; NaN for none.
    """
    size = debts.shape[-1]
    for run in range(debts.size // size):
        own = slice(run * size, (run + 1) * size)
        rows = terms[own] if len(terms) == debts.size else terms
        dues = due.ravel()[own] if due.size else np.empty(size)
        arrays = (prices.ravel()[own], dues, debts.ravel()[own], offsets.ravel()[own], seen.ravel()[own])
        _steer(
            *arrays, counted.ravel()[own], slots.ravel()[own], rows.ravel(), gains, 1.0 * sign, spreads[run]
        )


@kernel
def _steer(
    prices: Floats,
    due: Floats,
    debts: Floats,
    offsets: Floats,
    seen: Floats,
    counted: Bools,
    slots: Ints,
    terms: Floats,
    gains: Floats,
    sign: float,
    spread: float,
) -> None:
    """One run. Every arm takes the same steps, so that the processor can work on several at once."""
    slope, push, force, learning, catching_up, head_start, reserve = gains[:7]
    grace, growth, reach, early, credit, memory, in_window = gains[7:]
    for n in range(len(debts)):
        budget, step, units = terms[6 * n + BUDGET_COLUMN], terms[6 * n + STEP], terms[6 * n + UNITS]
        pace, window, planned = terms[6 * n + PACE], terms[6 * n + ROOM], terms[6 * n + PLANNED]
        service, counts, count = step * units, counted[n], 1.0 * slots[n]
        per_service = 1 / service
        promised = pace * count * per_service
        swing = np.sqrt(min(promised, memory) + 4)
        tolerance = 0.5 + grace + growth * min(promised, memory)
        depth, floor, room = tolerance + reach * swing, -credit * swing, window * per_service
        owed = min(depth, _OWED_ROOMS * room) + _OVERSHOOT
        rest = -min(reserve * swing, _WINDOW_RESERVE * room)
        if depth - floor > room:
            depth, floor = min(depth, 0.5 * room), max(floor, -0.5 * room)
            tolerance, swing = min(tolerance, 0.5 * depth), min(swing, max(in_window * room, 0.5))
        held = min(depth, 0.5 + early * promised * promised / (promised + _VISIT))

        debt, offset, more = (
            debts[n] * per_service,
            float(offsets[n]),
            (sign * seen[n] - budget) * per_service,
        )
        if counts:
            debt += more
            debt -= _FORGIVENESS * max(debt - owed, 0.0)
        debt = min(max(debt, floor), owed + 100)
        past, stiffness = max(debt - held, 0.0) + (pace == 0), slope / swing
        firm = push * min(max(debt - min(tolerance, held) + 0.5, 0.0), 1.0)

        # A large offset shows that the spread understates the arm's prices, so the other terms grow with it.
        stretch, unit = max(abs(offset) / _LARGE_OFFSET, 1.0), spread * units * per_service
        if counts & (past < 1):  # further out it cannot be met, and the offset would wind up
            offset += stretch * (learning * stiffness * (debt - rest) + catching_up * firm)
        start = head_start if np.isnan(planned) else 0.0
        rebate = 0.0 if np.isnan(planned) else planned * step * (1 / spread)
        offset = min(max(offset, -start - rebate), _LARGEST_OFFSET)
        price = max(start + offset + stretch * (stiffness * debt + firm) + force * past, -rebate)

        share = -budget
        since_joining = (1 + SHORT_BY * share * count - debt) * (1 / (1 - SHORT_BY))
        latest = np.floor(min(since_joining, room + floor - debt) / share - 1e-4) + 1

        has = not np.isnan(budget)
        steered = has & (step > 0)
        debts[n] = debt * service if steered else debts[n] * has
        offsets[n] = np.float64(np.float32(offset)) if steered else offsets[n] * has
        prices[n] -= sign * price * unit if steered else 0.0
        due[n] = min(due[n], latest if steered & (units == 1) & (share > 0) else np.inf)


@kernel
def follow_spread(
    scores: Floats, available: Bools, seen: Floats, log_spread: Floats, spreads: Floats
) -> None:
    """Follow the geometric mean of how far the arms' best scores lie from each other and from idling."""
    size, resources = scores.shape[-2:]
    best = np.empty(size)
    for run in range(seen.size):
        count, total, apart = 0, 0.0, 0.0
        for i in range(run * size, (run + 1) * size):
            score = -np.inf
            for resource in range(resources):
                score = max(score, scores.flat[i * resources + resource])
            if available.flat[i] and score > -np.inf:
                best[count], count, total = score, count + 1, total + score
        for n in range(count):
            apart += abs(best[n] - total / count)
        spread = apart + 0.1 * abs(total)
        if spread > 0:
            seen.flat[run] += 1
            weight = max(1 / seen.flat[run], _SPREAD_WEIGHT)
            log_spread.flat[run] += weight * (np.log(spread / count) - log_spread.flat[run])
        spreads.flat[run] = np.exp(log_spread.flat[run])
