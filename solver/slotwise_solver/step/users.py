"""Users with several flows. Fairness weighs the user, whose first arm keeps the record of that.

Within a user the flows take turns, as in weighted fair queueing: the one that has had the fewest units for
its priority bids a trace more than its siblings. The user's cap is a token bucket, like a flow's own.
"""

import numpy as np

from slotwise_solver.base.jit import leaf, stage
from slotwise_solver.base.records import Rows
from slotwise_solver.base.sorting import stable_order
from slotwise_solver.cells.users import MOST_FLOWS, UserTerms
from slotwise_solver.step.situation import Arrays
from slotwise_solver.step.state import Outcome

CAP_CREDIT = 0.05  # seconds, so that no second has more than 5% over a cap
_TRACE = 1e-3
_MOST_AHEAD = 0.02  # seconds of the whole cell; what a promise brought a flow is not held against it for long


@leaf
def last_slot(outcomes: Rows[Outcome], users: Rows[UserTerms], first: int) -> tuple[float, float, bool, bool]:
    """The user's `charged`, `units`, `usable` and `drained`."""
    charged, units, usable, drained, wanting, n = 0.0, 0.0, False, False, False, first
    while True:
        last = outcomes[n]
        charged, units, usable = charged + last.charged, units + last.units, usable or last.usable
        drained, wanting = drained or last.drained, wanting or (last.usable and not last.drained)
        n = users[n].next
        if n == first:
            return charged, units, usable, drained and not wanting


@stage
def share_out(s: Arrays, run: int) -> None:
    """Put each user's flows in their order, by their scores, and share its cap among them."""
    ring = np.empty(MOST_FLOWS, np.int64)
    for first in range(len(s.users)):
        if s.users[first].first == first and s.arms[run][first].is_flow:
            ring[0], count = first, 1
            while s.users[ring[count - 1]].next != first:
                ring[count], count = s.users[ring[count - 1]].next, count + 1
            if count > 1:
                _take_turns(s, run, ring[:count])
            _cap(s, run, ring[:count])


@stage
def _take_turns(s: Arrays, run: int, flows: np.ndarray) -> None:
    turns, least, most = s.turns[run], np.inf, 1e-300
    for n in flows:
        ahead = turns[n].ahead + s.outcomes[run][n].units / s.users[n].priority
        turns[n].ahead = min(
            ahead, _MOST_AHEAD * s.settings[0].second * s.settings[0].units / s.users[n].priority
        )
        if s.arms[run][n].available and s.arms[run][n].usable:
            least = min(least, turns[n].ahead)
    for n in flows:
        turns[n].ahead = max(turns[n].ahead - least, 0.0)
        most = max(most, turns[n].ahead)
    for n in flows:
        for h in range(s.scores.shape[2]):
            s.scores[run, n, h] *= 1 - _TRACE * np.sqrt(turns[n].ahead / most)


@stage
def _cap(s: Arrays, run: int, flows: np.ndarray) -> None:
    """Flows with a deadline are the first to get tokens, and the others follow in their turn."""
    account, cap, got = s.turns[run][flows[0]], np.inf, 0.0
    for n in flows:
        if s.users[n].max_rate < np.inf:
            cap, got = s.users[n].max_rate, got + s.outcomes[run][n].reward
    if cap == np.inf:
        account.user_debt = 0.0
        return
    second, keys = min(s.settings[0].second, s.flow_terms[flows[0]].window), np.empty(len(flows))
    debt = max(account.user_debt + got - cap * s.clock[run].passed, -CAP_CREDIT * second * cap)
    account.user_debt = debt if cap else 0.0
    tokens = (cap - min(debt, cap * second)) * (cap > 0)
    for place, n in enumerate(flows):
        keys[place] = s.turns[run][n].ahead
        if s.flow_terms[n].deadline_ms > 0 and s.demands[run][n].delay <= s.flow_terms[n].deadline_ms:
            keys[place] = -1 / s.demands[run][n].need
    for place in stable_order(keys):
        n, best = flows[place], 0.0
        if s.users[n].max_rate < np.inf:
            for h in range(s.rates.shape[2]):
                best = max(best, s.rates[run, n, h])
            demand = s.demands[run][n]
            demand.allowed = max(tokens, best) if tokens > 0 else 0.0
            tokens -= min(demand.need, demand.allowed, best * min(demand.max_units, s.settings[0].units))
