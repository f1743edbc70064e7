"""From a promise's virtual queue to its price. The queue is what was promised so far, less what came.

Let y be the queue and v all that was promised, both counted in services, and q = sqrt(v + 4) the size of the
swings that chance alone gives y. In units of the scores' spread, the price of a service is

    integral + slope x y / q + push x [y is past the tolerance] + barrier / room + force x (y past the limit).

The second term is dual averaging. The integral term sums the second and the third over time, and so learns
the price that the cell really needs. The last term outweighs any score, and so may force service in a fade.
For a share, the barrier therefore rises as the room before the limit runs out.

What lies far past the limit is dropped at a fixed rate. So queues stay bounded, and rivals that cannot all be
satisfied settle at one price, and therefore at one shortfall.
"""

import numpy as np

from slotwise_solver.bandits.guard import constants
from slotwise_solver.bandits.guard.constants import Gains
from slotwise_solver.bandits.guard.records import QueueTerms, VirtualQueue
from slotwise_solver.core.jit import leaf


@leaf
def update(
    queue: VirtualQueue,
    terms: QueueTerms,
    gains: Gains,
    excess: float,
    count: int,
    step: float,
    pace: float,
    spread: float,
) -> tuple[float, float]:
    """Enter the last slot. Returns the price of a unit of the quantity, and the slots until a service is due.

    Args:
        excess: What that slot had beyond the budget, or NaN if it does not count.
        count: How many slots have counted.
        step, pace: Those of `terms`, or ones that were learned from reports.
    """
    if np.isnan(terms.budget):
        queue.length = queue.integral = 0.0
    if np.isnan(terms.budget) or not step > constants.LEAST_STEP:
        return 0.0, np.inf
    per_service, counts = 1 / step, not np.isnan(excess)

    # The bounds on the queue, in services. A window narrows them.
    promised, room = min(pace * count * per_service, 1e12), terms.room * per_service
    swing = np.sqrt(min(promised, gains.memory) + 4)
    tolerance = 0.5 + gains.grace + gains.growth * min(promised, gains.memory)
    highest, lowest = tolerance + gains.reach * swing, -gains.credit * swing
    owed = min(highest, constants.OWED_WINDOWS * room) + constants.OVERSHOOT
    target = -min(gains.reserve * swing, constants.WINDOW_RESERVE * room)
    if highest - lowest > room:
        highest, lowest = min(highest, 0.5 * room), max(lowest, -0.5 * room)
        tolerance, swing = min(tolerance, 0.5 * highest), min(swing, max(gains.in_window * room, 0.5))
    limit = min(highest, 0.5 + gains.early * promised * promised / (promised + constants.VISIT))

    length, integral = queue.length * per_service, queue.integral
    if counts:
        length += excess * per_service
        length -= constants.FORGIVENESS * max(length - owed, 0.0)
    length = min(max(length, lowest), owed + constants.LONGEST_QUEUE)

    # The terms of the price.
    past_limit, slope = max(length - limit, 0.0) + (pace == 0), gains.slope / swing
    push = gains.push * min(max(length - min(tolerance, limit) + 0.5, 0.0), 1.0)
    stretch = max(abs(integral) / constants.LARGE_INTEGRAL, 1.0)
    if counts and past_limit < 1:  # Further out the promise cannot be met, and the integral would wind up.
        integral += stretch * (gains.learning * slope * (length - target) + gains.catching_up * push)
    start = gains.head_start if np.isnan(terms.planned) else 0.0
    rebate = 0.0 if np.isnan(terms.planned) else terms.planned * step * (1 / spread)
    integral = min(max(integral, -start - rebate), constants.LARGEST_INTEGRAL)
    share = -terms.budget
    gentle = slope * length + push + gains.barrier * (share > 0) / (max(limit - length, 0.0) + 0.5)
    price = max(start + integral + stretch * gentle + gains.force * past_limit, -rebate)
    queue.length, queue.integral = length * step, float(np.float32(integral))

    since_joining = (1 + constants.SHORT_BY * share * count - length) * (1 / (1 - constants.SHORT_BY))
    latest = np.floor(min(since_joining, room + lowest - length) / share - 1e-4) + 1
    return price * spread * per_service, latest if share > 0 else np.inf
