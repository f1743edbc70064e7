"""A flow's floors and caps on its rate and its share are token buckets, which fill by the clock.

A floor fills only while the flow has data, and owes nothing once the queue is empty. Its debt sets the flow's
bid, in `precedence`. A cap limits what the flow may be granted in the slot.
"""

import numpy as np

from slotwise_solver.base.jit import stage
from slotwise_solver.promises.promise import Quantity
from slotwise_solver.step.guard import constants as c
from slotwise_solver.step.situation import Arrays
from slotwise_solver.step.state import MIN_RATE, MIN_SHARE
from slotwise_solver.step.users import CAP_CREDIT

_SHARE = int(Quantity.SHARE)


@stage
def enter(s: Arrays, run: int, n: int, kind: int) -> None:
    """Enter the last slot in one of the flow's buckets, and act on it in its `Demand`."""
    account, gains, promised = s.debts[kind, run, n], s.gains[kind], abs(s.debt_terms[kind][n].budget)
    last, clock = s.outcomes[run][n], s.clock[run]
    demand, shared = s.demands[run][n], gains.quantity == _SHARE
    if np.isnan(promised) or (gains.sign < 0 and not promised):
        account.debt = 0.0
        return
    second, best = min(s.settings[0].second, s.flow_terms[n].window), 0.0
    for h in range(s.rates.shape[2]):
        best = max(best, s.rates[run, n, h])
    got, due = (last.units, promised * clock.offered) if shared else (last.reward, promised * clock.passed)
    if gains.sign > 0:
        account.debt = max(account.debt + got - due, -CAP_CREDIT * second * promised)
        account.debt = min(account.debt, second * promised + s.debt_terms[kind][n].step)
        tokens = (promised - account.debt) * (best if shared else 1.0)
        demand.allowed = min(demand.allowed, max(tokens, best) if tokens > 0 else 0.0)
        return
    promise = s.admissions[run, n, MIN_SHARE if shared else MIN_RATE]
    due *= last.usable if shared else last.available * (1 + c.RATE_MARGIN)
    most = 0.0 if last.drained or promise.suspended else c.MOST_OWED * second * promised
    whole_slot = s.settings[0].units * (1.0 if shared else s.loads[run][n].level_mean)
    account.debt = min(max(account.debt + due - got, -max(c.CREDIT * second * promised, whole_slot)), most)
    if not (promise.unfit or promise.suspended):
        doublings, steepest = (account.debt / (promised * second) - c.PAR) / c.DOUBLING, np.log2(c.FLOOR_BID)
        demand.floor_bid = max(demand.floor_bid, 2 ** min(doublings, steepest + 0.1 * (doublings - steepest)))
