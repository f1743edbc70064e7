"""The hard limits: which arms must be served now, so that none misses a deadline later.

A `max_wait`, and the bound on how far a `min_share` may lag, each give an arm a deadline for its next service
and a period for the services after that. Let need(h) be the capacity, in slots, that all services due within
h slots take. The h - 1 slots after this one cannot hold need(h) - (h - 1) of it, so that much is served now,
earliest deadline first. Thus each arm is served as late as is safe, unless its score wins earlier.

Serving an arm early also brings its next `max_wait` deadline nearer, so its period is half of the longest
allowed gap: one service anywhere in each half keeps the limit. That keeps every `max_wait` as long as they
need at most half of the capacity together. An absent arm may return in any slot, so it counts in need(h).
"""

from typing import NamedTuple

import numpy as np

from slotwise_solver.core.arrays import Floats
from slotwise_solver.core.bundles import bundle
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.context import SlotContext
from slotwise_solver.core.jit import kernel, leaf, stage
from slotwise_solver.core.records import Record, Rows, Runs
from slotwise_solver.core.sorting import stable_order
from slotwise_solver.core.state import Candidate, Ledger

_URGENT_BID = 4.0  # A multiple of the sum of all bids, so that no set of them outweighs an urgent arm.
_LAST_CHANCE = 8.0  # A factor on the urgency of an arm at its `max_wait`, so that shares give way first.


class HardLimits(Record):
    gap: float  # `max_wait` + 1, in slots; infinity for an arm without one.
    wait_period: float  # The slots between services that keep the `max_wait`.
    share_period: float  # 1 / `min_share`, in slots.
    size: float  # The part of a slot that one service takes. Any arms whose sizes add up to 1 fit together.


class _Arrays(NamedTuple):
    limits: Rows[HardLimits]
    ledger: Runs[Ledger]
    arms: Runs[Candidate]
    scores: Floats
    boosts: Floats


def arrays(context: SlotContext, limits: Rows[HardLimits]) -> _Arrays:
    return bundle(_Arrays(limits, context.memory.runs(Ledger), context.arms, context.scores, context.boosts))


def hard_limits(cell: Cell) -> Rows[HardLimits]:
    """[N], or empty if no arm has a hard limit. A flow's `min_share` is left to the flow rule."""
    gaps, shares = cell.terms["max_wait"] + 1, cell.terms["min_share"] * ~cell.terms["is_flow"]
    if not (cell.spec.guarded and (shares.any() or (gaps < np.inf).any())):
        return HardLimits.zeros(0)
    at_once = np.minimum(cell.access.allowed @ cell.access.capacities, cell.spec.max_grants or np.inf)
    if cell.spec.weight_budget is not None:
        at_once = np.minimum(at_once, np.floor(cell.spec.weight_budget / cell.access.weights + 1e-9))
    sizes = (at_once > 0) * ((gaps < np.inf) | (shares > 0)) / np.maximum(at_once, 1)
    # If the waits need over half of the capacity, no period is safe, so use the shortest that fits.
    spare = 1 - float(sizes @ (shares * (shares > 1 / gaps)))
    wait_load = min(float(sizes @ (1 / gaps)) / max(spare, 1e-9), 1.0)
    periods = np.floor((gaps + 1) / 2) if wait_load <= 0.5 + 1e-9 else np.maximum(gaps * wait_load, 1)
    with np.errstate(divide="ignore"):
        return HardLimits.of(gap=gaps, wait_period=periods, share_period=1 / shares, size=sizes)


@kernel
def raise_urgent(s: _Arrays, horizon: int) -> None:
    """Set the `urgency` of the arms that must be served now to a bid that nobody else can match.

    No deadline that is more than `horizon` slots off can bind.
    """
    for run in range(len(s.arms)):
        if _mark(s.arms[run], s.ledger[run], s.limits, horizon):
            _outbid(s.arms[run], s.scores[run], s.boosts[run])


def horizon_of(limits: Rows[HardLimits]) -> int:
    """The number of slots to look ahead: four times the slots that serving every arm once takes, plus 4."""
    return int(4 * limits["size"].sum()) + 4


@stage
def _mark(arms: Rows[Candidate], ledger: Rows[Ledger], limits: Rows[HardLimits], horizon: int) -> bool:
    """Give each arm that must be served now an `urgency` over 1, higher if due sooner. False if none must."""
    near, count, load = np.empty(len(limits), np.int64), 0, 0.0
    for n in range(len(limits)):
        if min(arms[n].due, limits[n].gap - ledger[n].wait) <= horizon and limits[n].size > 0:
            near[count], count, load = n, count + 1, load + limits[n].size
    last = min(int(4 * load) + 4, horizon)
    need, due, total, taken = np.zeros(last + 1), np.empty(count), 0.0, 0.0
    for j in range(count):
        own, wait = limits[near[j]], ledger[near[j]].wait
        by_share, by_wait = max(arms[near[j]].due, 1), max(own.gap - wait, 1)
        # A service before the arm's present `wait_period` has begun would not reduce need(h).
        due[j] = min(by_share, by_wait if by_wait <= own.gap + 1 - own.wait_period else np.inf)
        while min(by_share, by_wait) <= last:
            need[int(min(by_share, by_wait))] += own.size
            by_share, by_wait = by_share + own.share_period, by_wait + own.wait_period
    for h in range(1, last + 1):
        total += need[h]
        need[h] = total - (h - 1)
    for h in range(last - 1, 0, -1):
        need[h] = max(need[h], need[h + 1])
    if need[1] <= 1e-9:
        return False
    for j in stable_order(due):
        arm, own = arms[near[j]], limits[near[j]]
        if due[j] > last or (due[j] > 1 and taken >= min(need[int(due[j])], 1.0) - 1e-9):
            break
        if arm.available and arm.usable:
            last_chance = own.gap - ledger[near[j]].wait <= 1
            arm.urgency, taken = (1 + 1 / due[j]) * (_LAST_CHANCE if last_chance else 1.0), taken + own.size
    return True


@leaf
def _outbid(arms: Rows[Candidate], scores: Floats, boosts: Floats) -> None:
    all_bids = 0.0
    for n in range(len(arms)):
        largest = 0.0
        for h in range(scores.shape[1]):
            bid = abs(scores[n, h] + boosts[n, h])
            largest = max(largest, bid if bid < np.inf else 0.0)
        all_bids += largest * arms[n].available
    for n in range(len(arms)):
        arms[n].urgency *= _URGENT_BID * all_bids if all_bids else 1.0
