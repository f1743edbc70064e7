"""What a flow with a deadline bids, as a multiple of the going price:

    eagerness / sqrt(1 - x),

where x is the part of the deadline that will have passed once its queue is empty, if it starts after the next
gap in the capacity. On a steady channel nothing is gained by waiting, and the eagerness is over 1. The more
its level swings, the lower that is: at first the flow then takes only its good moments and resources.

Where grants are few, a short queue also bids for the grant itself. At first that displaces any user but the
one who fills the band, and at the deadline that one too.
"""

import numpy as np

from slotwise_solver.base.jit import stage
from slotwise_solver.step.guard import constants as c
from slotwise_solver.step.guard.loads import reach
from slotwise_solver.step.situation import Arrays


@stage
def draining(s: Arrays, run: int, n: int) -> float:
    """The slots that the flow's queue would take with all of the capacity."""
    load, need, own = s.loads[run][n], s.demands[run][n].need, s.claims[n]
    level = min(load.level_mean, (load.level_mean + load.level_now) / 2)
    rate = level * reach(own, load) / own.part * (1 - s.clock[run].shortage)
    return float(min(need / max(rate, 1e-100), own.deadline) if need < np.inf else 0.0)


@stage
def multiples(s: Arrays, run: int, n: int, queued: float, waiting: int) -> tuple[float, float]:
    """The bid for a unit, and that for a scarce grant, in whole bands.

    `queued` is the sum of `draining` over the `waiting` flows whose deadlines are being kept.
    """
    demand, own, grants = s.demands[run][n], draining(s, run, n), max(s.slot[0].max_grants, 1)
    needed = demand.delay / s.settings[0].slot_ms + own + c.RIVALS * (queued - own) + s.clock[run].gap
    needed, turns = needed + c.LEAD_SLOTS, (waiting - 1) / (1 - s.clock[run].shortage + 1e-9)
    deadline = s.claims[n].deadline * (c.GUESSED if demand.guessed else 1.0)
    left = 1 - (needed + (turns / grants if waiting > grants else 0.0)) / deadline
    if left <= 0:
        return float(c.LAST_BID * (1 + 9 / (1 + own))), float(c.LAST_BID * (1 - max(left, -1.0)))
    gathered = needed + turns / max(grants - 1, 1) >= c.GATHER * deadline
    eagerness = c.EAGERNESS / (1 + c.SWING * s.loads[run][n].level_swing)
    return float(min(eagerness / np.sqrt(left), c.LAST_BID)), c.SHARED_GRANT * (1 - left / 10) * gathered
