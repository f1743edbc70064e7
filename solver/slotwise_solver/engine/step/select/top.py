"""The bids of arms that take one unit each, and the best few of them for one resource without weights."""

import numpy as np

from slotwise_solver.core.arrays import Floats, Ints
from slotwise_solver.core.jit import kernel
from slotwise_solver.core.sorting import nth_largest
from slotwise_solver.engine.step.select.ties import rank
from slotwise_solver.engine.step.situation import Arrays

_TIE = 1e-10  # bids this close, relative to their size, differ only by rounding


@kernel
def bids_of(s: Arrays) -> Floats:
    """Minus infinity bars an arm. Even a policy that `fills` leaves out one that the guard pushed below 0."""
    scores, boosts, bids, fills = s.scores, s.boosts, np.empty(s.scores.shape), s.settings[0].fills
    for run in range(len(bids)):
        arms = s.arms[run]
        for n in range(len(arms)):
            for h in range(scores.shape[2]):
                boosts[run, n, h] = boost = boosts[run, n, h] + arms[n].urgency
                bid = scores[run, n, h] + boost
                bids[run, n, h] = (
                    bid if arms[n].available & ((bid >= 0) | (fills & (boost >= 0))) else -np.inf
                )
    return bids


@kernel
def top(s: Arrays, given: Floats, slot: int) -> Ints:
    """[R, N]: 1 for the arms that bid highest, the more senior first. Bids may be `given`."""
    bids, count, seed = given if len(given) else bids_of(s), s.capacities[0], s.settings[0].seed
    runs, size, _ = bids.shape
    actions, tied, seniority = np.empty((runs, size), np.int64), np.empty(size, np.int64), np.empty(size)
    for run in range(runs):
        last = max(nth_largest(bids[run].ravel(), min(count, size)), -1e300) if min(count, size) else np.nan
        ledger, room, ties = s.ledger[run], count, 0
        for n in range(size):
            lead = bids[run, n, 0] - last
            actions[run, n] = ledger[n].action = lead > _TIE * abs(last)
            room -= actions[run, n]
            if abs(lead) <= _TIE * abs(last):
                tied[ties], seniority[ties], ties = n, -rank(ledger[n], run * size + n, seed, slot), ties + 1
        junior = nth_largest(seniority[:ties], room) if 0 < room < ties else -np.inf
        for k in range(ties):  # ranks can be equal too, and then the earlier arm wins
            room -= seniority[k] > junior
        for k in range(ties):
            wins = seniority[k] > junior or (seniority[k] == junior and room > 0)
            actions[run, tied[k]], ledger[tied[k]].action, room = wins, wins, room - (seniority[k] == junior)
    return actions
