"""One kind of promise about a mean, for all the bandit arms that have it."""

from typing import Any

import numpy as np

from slotwise_solver.bandits.fairness import mean_rate
from slotwise_solver.bandits.guard import constants, prices
from slotwise_solver.bandits.guard.constants import IN_WINDOW, MEAN_SLOTS, RATE_MARGIN
from slotwise_solver.bandits.guard.records import KIND, GuardArrays, QueueTerms, VirtualQueue
from slotwise_solver.core.arrays import Floats
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.cells.roster import Cohort
from slotwise_solver.core.jit import kernel, leaf, stage
from slotwise_solver.core.plan import CohortPlan
from slotwise_solver.core.promises.promise import Promise, Quantity
from slotwise_solver.core.records import Rows
from slotwise_solver.core.state import Outcome

SHARE, REWARD = int(Quantity.SHARE), int(Quantity.REWARD)


class Account:
    """Its fixed terms. The virtual queues are `memory[account.key]`.

    Attributes:
        effects: [rows, H], what one unit adds to the promise's quantity.
        budgets: [N], the most for sign x that quantity in a slot. It is NaN for an arm without the promise.
    """

    def __init__(self, cell: Cell, promise: Promise, parts: list[CohortPlan], effects: Floats) -> None:
        starts = np.cumsum([0, *(cohort.model.size for cohort in cell.cohorts[:-1])])
        steps = np.maximum.reduceat(np.abs(effects).max(axis=1), starts).tolist()
        rows = [_terms(cell, promise, *each) for each in zip(cell.cohorts, parts, steps, strict=True)]
        if promise.floor:
            gains = constants.SHARE_FLOOR if promise.quantity == Quantity.SHARE else constants.RATE_FLOOR
        else:
            gains = constants.BUDGET if promise.quantity == Quantity.PENALTY else constants.CAP
        self.promise, self.effects, self.key = promise, effects, (VirtualQueue, promise.name)
        self.terms = np.array(rows, QueueTerms.dtype).take(cell.cohort_of)
        self.kind = (*gains, promise.quantity, promise.sign)
        self.budgets: Floats = self.terms["budget"].copy()

    def excess(self, outcomes: Rows[Outcome]) -> Floats:
        """[R, N]: what a slot adds to the virtual queues. It is 0 for an arm without the promise."""
        return _excesses(outcomes, self.budgets, int(self.promise.quantity), self.promise.sign)


def kinds_of(accounts: list[Account]) -> Any:
    return np.array([account.kind for account in accounts], KIND)


@leaf
def _excess(last: Outcome, budget: float, quantity: int, sign: int) -> float:
    """NaN for a slot that does not count. No share is owed where a grant is of no use."""
    seen, counted = (last.reward, last.available) if quantity == REWARD else (last.penalty, last.has_penalty)
    if quantity == SHARE:
        seen, counted = last.units, last.usable if sign < 0 else last.available
    return sign * seen - budget if counted else np.nan


@kernel
def _excesses(outcomes: Rows[Outcome], budgets: Floats, quantity: int, sign: int) -> Floats:
    found = np.empty(outcomes.shape)
    for run in range(len(found)):
        for n in range(len(budgets)):
            excess = _excess(outcomes[run, n], budgets[n], quantity, sign)
            found[run, n] = 0.0 if np.isnan(excess) else excess
    return found


@stage
def price(s: GuardArrays, run: int, k: int, spread: float) -> None:
    """Enter the last slot in the virtual queues of the kind k, and add to the arms' prices."""
    arms, queues, terms, kind = s.arms[run], s.queues[k, run], s.terms[k], s.kinds[k]
    outcomes, ledger, typical, reported = s.outcomes[run], s.ledger[run], s.typical, s.reported
    charged, admissions, averages = s.prices[run], s.admissions[run], s.averages
    is_min_share, is_min_rate = (
        kind.quantity == SHARE and kind.sign < 0,
        kind.quantity == REWARD and kind.sign < 0,
    )
    for n in range(len(terms)):
        queue, own, step, pace = queues[n], terms[n], terms[n].step, terms[n].pace
        if kind.quantity == REWARD:
            step = typical[run][n].typical_rate
        elif kind.quantity != SHARE and len(reported) and not np.isnan(reported[run][n].step):
            step, pace = reported[run][n].step, reported[run][n].pace
        excess = _excess(outcomes[n], own.budget, kind.quantity, kind.sign)
        count, integral = ledger[n].slots - ledger[n].futile * is_min_share, queue.integral
        found, due = prices.update(queue, own, kind, excess, count, abs(step), pace, spread)
        if is_min_rate and admissions[n].barred:
            found, queue.integral = 0.0, integral
            if admissions[n].suspended:
                if integral and len(averages):  # What the promise has brought it is not held against it.
                    averages[run][n].restart = 1
                queue.length = queue.integral = 0.0
        if kind.quantity == SHARE:
            charged[n].share -= kind.sign * found
            queue.length = float(np.float32(queue.length))  # A share has no units, so that is ample.
            arms[n].due = min(arms[n].due, due) if is_min_share else arms[n].due
        elif kind.quantity == REWARD:
            charged[n].reward -= kind.sign * found
        else:
            charged[n].penalty -= kind.sign * found


@stage
def follow_rates(s: GuardArrays, run: int, k: int) -> None:
    """Update what a unit typically earns. An arm in a deep fade counts as if it just kept its promise."""
    arms, typical, ledger, terms, table = s.arms[run], s.typical[run], s.ledger[run], s.terms[k], s.effects[0]
    for n in range(len(terms)):
        if arms[n].available:
            rate = np.fmax(mean_rate(arms[n], table), abs(terms[n].budget))
            weight = 1 / min(ledger[n].slots + 1, MEAN_SLOTS) if typical[n].typical_rate > 0 else 1.0
            typical[n].typical_rate += weight * (rate - typical[n].typical_rate)


def _terms(cell: Cell, promise: Promise, cohort: Cohort, part: CohortPlan, step: float) -> tuple[float, ...]:
    """The cohort's `QueueTerms`. A flow's promises are the flow rule's to keep, so here it has none."""
    promised = np.nan if cohort.model.kind.is_flow else cohort.promised.get(promise.name, np.nan)
    low, high = 0.0, 1.0
    if promise.quantity != Quantity.SHARE:
        table = cell.rewards(cohort) if promise.quantity == Quantity.REWARD else cohort.model.penalties
        low, high = (0.0, 0.0) if table is None else (float(table.min()), float(table.max()))

    # How far the best slot is on the right side of the promise, and the worst slot on the wrong side.
    best, worst = (high - promised, promised - low) if promise.floor else (promised - low, high - promised)
    planned = part.promise_prices(cohort).get(promise.name, np.nan)
    if worst <= 0:  # Only reports can break the promise, so it needs no head start.
        pace, planned = high - low or step, 0.0
    else:
        pace = 0.0 if best <= 0 else worst if promise.owes_service else min(best, worst)

    room = np.inf
    if (window := cell.window(cohort)) < np.inf:
        if promise.floor and promise.quantity == Quantity.REWARD:
            promised += RATE_MARGIN * abs(promised)
        owed = abs(promised - low if promise.quantity == Quantity.PENALTY else promised) * window
        room = (1 - IN_WINDOW) * owed + step
        if promise.owes_service:  # Services are whole, which leaves up to one more.
            room = owed - np.ceil(IN_WINDOW * owed - 1 - 1e-9) + 1 - 1e-3
    return promise.sign * promised, step, pace, room, planned
