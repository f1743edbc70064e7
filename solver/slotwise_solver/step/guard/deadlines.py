"""What a flow with a deadline bids, as a multiple of the going price:

    eagerness / sqrt(1 - x),

where x is the part of the deadline that will have passed once its queue is empty, if it starts after the next
gap in the capacity. On a steady channel nothing is gained by waiting, and the eagerness is over 1. The more
its level swings, the lower that is: at first the flow then takes only its good moments and resources.
"""

import numpy as np

from slotwise_solver.base.jit import stage
from slotwise_solver.step.guard.constants import EAGERNESS, GUESSED, LAST_BID, LEAD_SLOTS, RIVALS, SWING
from slotwise_solver.step.situation import Arrays


@stage
def draining(s: Arrays, run: int, n: int) -> float:
    """The slots that the flow's queue would take with all of the capacity."""
    load, need, own = s.loads[run][n], s.demands[run][n].need, s.claims[n]
    level = min(load.level_mean, (load.level_mean + load.level_now) / 2)
    rate = level * own.reach / own.part * (1 - s.clock[run].shortage)
    return float(min(need / max(rate, 1e-100), own.deadline) if need < np.inf else 0.0)


@stage
def multiple(s: Arrays, run: int, n: int, queued: float) -> float:
    """`queued` is the sum of `draining` over the flows whose deadlines are being kept."""
    demand, own = s.demands[run][n], draining(s, run, n)
    needed = (
        demand.delay / s.settings[0].slot_ms + own + RIVALS * (queued - own) + s.clock[run].gap + LEAD_SLOTS
    )
    left = 1 - needed / (s.claims[n].deadline * (GUESSED if demand.guessed else 1.0))
    if left <= 0:
        return float(LAST_BID * (1 + 9 / (1 + own)))
    return float(min(EAGERNESS / (1 + SWING * s.loads[run][n].level_swing) / np.sqrt(left), LAST_BID))
