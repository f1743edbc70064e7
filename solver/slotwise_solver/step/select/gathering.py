"""Short queues in a slot that has fewer grants than users with data.

By its bytes alone, a short queue would never be worth a grant that could fill the band. So it waits, and
gathers more, and its bid rises to that of a queue that fills its part of the slot. A deadline sets its own
bid, in `guard.deadlines`. The units that stay idle for lack of grants count as airtime of those who had them.
"""

from slotwise_solver.base.jit import stage
from slotwise_solver.step.situation import Arrays

_TURNS, _PATIENCE = 2.0, 0.01  # it is at its full bid after so many turns of all users, and so many seconds


@stage
def raise_bids(s: Arrays, run: int) -> bool:
    """False if every user with data can have a grant."""
    bids, rates, grants, settings = s.bids[run], s.rates[run], s.slot[0].max_grants, s.settings[0]
    waiting = _count_users(s, run, served=False)
    if waiting <= grants or not grants:
        return False
    patience = max(_TURNS * waiting / grants, _PATIENCE * settings.second)
    for n in range(len(bids)):
        bid, worth, fastest = bids[n], s.demands[run][n].grant_bid, 0.0
        for h in range(rates.shape[1]):
            fastest = max(fastest, rates[n, h])
        if not (fastest and bid.need and bid.most and bid.weight > 0):
            continue
        if worth < 0 and settings.fairly:
            waited = min(s.ledger[run][n].wait / patience, 1.0)
            worth = bid.weight * min(fastest, bid.need) * min(settings.units / grants, bid.most) * waited**2
        bid.weight = max(bid.weight, worth / min(bid.need, fastest * bid.most))
    return True


@stage
def blocked_units(s: Arrays, run: int, idle: int) -> float:
    """For each arm that is served."""
    served = 0
    for n in range(len(s.users)):
        served += s.bids[run][n].units > 0
    return idle / served if _count_users(s, run, served=True) == s.slot[0].max_grants else 0.0


@stage
def _count_users(s: Arrays, run: int, served: bool) -> int:
    """Those that are served, or else those that could be."""
    arms, bids, count = s.arms[run], s.bids[run], 0
    for first in range(len(bids)):
        n = first
        while bids[first].user == first:
            if bids[n].units if served else arms[n].available and arms[n].usable and bids[n].need > 0:
                count += 1
                break
            n = bids[n].sibling
            if n == first:
                break
    return count
