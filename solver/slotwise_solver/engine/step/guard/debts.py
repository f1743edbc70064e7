"""From a promise's debt to its price. The debt is a virtual queue: what was promised so far, less what came.

Let y be the debt and v all that was promised, both counted in services, and q = sqrt(v + 4) the size of the
swings that chance alone gives y. In units of the scores' spread, the price of a service is

    offset + slope * y / q + push * [y is past the tolerance] + barrier / room + force * (y past the depth).

The second term is dual averaging, and is gentle, so an arm is served when that is cheapest. The offset
integrates the second and third, and so learns the price that the cell really needs. The last outweighs any
score, and so may force service in a fade. For a share, the barrier therefore rises as the room before the
depth runs out.

Debt far past the depth is forgiven at a fixed rate, so that debts stay bounded, and rivals that cannot all
be satisfied settle at one price, and so at one shortfall.
"""

import numpy as np

from slotwise_solver.core.jit import leaf
from slotwise_solver.engine.step.guard import constants
from slotwise_solver.engine.step.state import Debt, DebtTerms, Gains


@leaf
def steer(
    account: Debt,
    terms: DebtTerms,
    gains: Gains,
    excess: float,
    count: int,
    step: float,
    pace: float,
    spread: float,
) -> tuple[float, float]:
    """Enter the last slot. Returns the quantity's price, and the slots until a service is due.

    Args:
        excess: What that slot had beyond the budget; NaN if it does not count.
        count: How many slots have counted.
        step, pace: Those of `terms`, or learned ones.
    """
    if np.isnan(terms.budget):
        account.debt = account.offset = 0.0
    if np.isnan(terms.budget) or not step > constants.LEAST_STEP:
        return 0.0, np.inf
    service, counts = step * terms.units, not np.isnan(excess)
    per_service = 1 / service
    promised, room = min(pace * count * per_service, 1e12), terms.room * per_service
    swing = np.sqrt(min(promised, gains.memory) + 4)
    tolerance = 0.5 + gains.grace + gains.growth * min(promised, gains.memory)
    depth, floor = tolerance + gains.reach * swing, -gains.credit * swing
    owed = min(depth, constants.OWED_ROOMS * room) + constants.OVERSHOOT
    rest = -min(gains.reserve * swing, constants.WINDOW_RESERVE * room)
    if depth - floor > room:
        depth, floor = min(depth, 0.5 * room), max(floor, -0.5 * room)
        tolerance, swing = min(tolerance, 0.5 * depth), min(swing, max(gains.in_window * room, 0.5))
    held = min(depth, 0.5 + gains.early * promised * promised / (promised + constants.VISIT))

    debt, offset = account.debt * per_service, account.offset
    if counts:
        debt += excess * per_service
        debt -= constants.FORGIVENESS * max(debt - owed, 0.0)
    debt = min(max(debt, floor), owed + constants.MOST_DEBT)
    past, stiffness = max(debt - held, 0.0) + (pace == 0), gains.slope / swing
    firm = gains.push * min(max(debt - min(tolerance, held) + 0.5, 0.0), 1.0)
    stretch = max(abs(offset) / constants.LARGE_OFFSET, 1.0)
    if counts and past < 1:  # further out it cannot be met, and the offset would wind up
        offset += stretch * (gains.learning * stiffness * (debt - rest) + gains.catching_up * firm)
    start = gains.head_start if np.isnan(terms.planned) else 0.0
    rebate = 0.0 if np.isnan(terms.planned) else terms.planned * step * (1 / spread)
    offset = min(max(offset, -start - rebate), constants.LARGEST_OFFSET)
    share = -terms.budget
    gentle = stiffness * debt + firm + gains.barrier * (share > 0) / (max(held - debt, 0.0) + 0.5)
    price = max(start + offset + stretch * gentle + gains.force * past, -rebate)
    account.debt, account.offset = debt * service, float(np.float32(offset))

    since_joining = (1 + constants.SHORT_BY * share * count - debt) * (1 / (1 - constants.SHORT_BY))
    latest = np.floor(min(since_joining, room + floor - debt) / share - 1e-4) + 1
    return price * spread * terms.units * per_service, latest if terms.units == 1 and share > 0 else np.inf
