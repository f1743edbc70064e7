"""In a cell with flows: from scores and the guard's prices to bids for units, and from those to grants."""

import numpy as np

from slotwise_solver.assignment.allocation import allocate
from slotwise_solver.assignment.holdings import ENOUGH
from slotwise_solver.base.arrays import Floats, Ints
from slotwise_solver.base.jit import kernel, stage
from slotwise_solver.base.sorting import stable_order
from slotwise_solver.step.select.ties import ranks
from slotwise_solver.step.situation import Arrays


@kernel
def auction(s: Arrays, slot: int) -> tuple[Ints, Ints, Floats]:
    """The actions, the grants, and what those carry."""
    (runs, size, width), order = s.scores.shape, ranks(s, slot)
    actions, carried = np.zeros((runs, size), np.int64), np.empty((runs, size))
    grants = np.zeros((runs, size, width), np.int64)
    for run in range(runs):
        bids, flows, ledger = s.bids[run], s.flows[run], s.ledger[run]
        allocate(grants[run], bids, s.rates[run], _bid(s, run), s.capacities, stable_order(order[run]))
        for n in range(size):  # for the next slot to settle
            for h in range(width - 1, -1, -1):
                actions[run, n] = h + 1 if grants[run, n, h] else actions[run, n]
            flows[n].units, ledger[n].action = int(bids[n].units), actions[run, n]
            flows[n].carried = carried[run, n] = min(bids[n].carried, s.demands[run][n].need)
            flows[n].drains = bids[n].carried >= s.demands[run][n].need * ENOUGH
    return actions, grants, carried


@stage
def _bid(s: Arrays, run: int) -> Floats:
    """Fill in `bids`, and return the units' own values. Urgency counts once, however many units follow."""
    arms, bids, demands, terms = s.arms[run], s.bids[run], s.demands[run], s.flow_terms
    scores, boosts, rates, settings = s.scores[run], s.boosts[run], s.rates[run], s.settings[0]
    values = np.empty(scores.shape)
    for n in range(len(arms)):
        bid, arm, best, fastest = bids[n], arms[n], -np.inf, 1e-300
        for h in range(scores.shape[1]):
            best, fastest = max(best, scores[n, h] if rates[n, h] > 0 else 0.0), max(fastest, rates[n, h])
        bid.need = min(demands[n].need, max(demands[n].allowed, fastest * (arm.urgency > 0)))
        bid.bonus, bid.many, bid.worst_unit = arm.urgency, arm.is_flow, terms[n].worst_unit
        # Where a score is the worth of a unit, a trace of the weight still picks the better resource.
        bid.weight = (arm.reward_price + best / fastest * (1e-6 if settings.by_unit else 1.0)) * arm.is_flow
        for h in range(scores.shape[1]):
            value = scores[n, h] + boosts[n, h]
            boosts[n, h] += arm.urgency
            willing = arm.available and (value + arm.urgency >= 0 or (settings.fills and boosts[n, h] >= 0))
            if arm.is_flow:
                value, willing = arm.share_price + best * settings.by_unit, rates[n, h] > 0
            values[n, h] = value if willing else -np.inf
    return values
