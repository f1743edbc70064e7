"""One kind of promise about a mean, for all the arms that have it."""

import numpy as np

from slotwise_solver.core.arrays import Floats
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.cells.roster import Cohort
from slotwise_solver.core.jit import kernel, leaf, stage
from slotwise_solver.core.plan import CohortPlan
from slotwise_solver.core.promises.promise import Promise, Quantity
from slotwise_solver.core.records import Rows
from slotwise_solver.engine.step.guard import constants, debts
from slotwise_solver.engine.step.guard.constants import IN_WINDOW, RATE_MARGIN, RATE_SLOTS
from slotwise_solver.engine.step.situation import Arrays, mean_rate
from slotwise_solver.engine.step.state import Debt, DebtTerms, Gains, Outcome
from slotwise_solver.radio.records import MIN_RATE

_SHARE, _REWARD, _PENALTY = int(Quantity.SHARE), int(Quantity.REWARD), int(Quantity.PENALTY)


class Account:
    """`effects` is [rows, H]: what one unit adds to the promise's quantity."""

    def __init__(self, cell: Cell, promise: Promise, parts: list[CohortPlan], effects: Floats) -> None:
        steps = np.maximum.reduceat(np.abs(effects).max(axis=1), cell.states.offsets[:-1]).tolist()
        rows = [_terms(cell, promise, *each) for each in zip(cell.cohorts, parts, steps, strict=True)]
        if promise.floor:
            gains = constants.FLOOR if promise.quantity == Quantity.SHARE else constants.RATE_FLOOR
        else:
            gains = constants.BUDGET if promise.quantity == Quantity.PENALTY else constants.CAP
        self.promise, self.effects, self.key = promise, effects, (Debt, promise.name)
        self.terms = np.array(rows, DebtTerms.dtype).take(cell.cohort_of)
        self.gains = Gains.of(**gains, quantity=promise.quantity, sign=promise.sign)
        self.budgets: Floats = self.terms["budget"]

    def excess(self, outcomes: Rows[Outcome]) -> Floats:
        """[R, N]: what a slot adds to the debts; 0 for an arm without the promise."""
        return _excesses(outcomes, self.terms["budget"].copy(), self.gains)


@leaf
def _excess(last: Outcome, budget: float, gains: Gains) -> float:
    """NaN for a slot that does not count. No share is owed where a grant is of no use."""
    seen, counted = (
        (last.reward, last.available) if gains.quantity == _REWARD else (last.penalty, last.has_penalty)
    )
    if gains.quantity == _SHARE:
        seen, counted = last.units, last.usable if gains.sign < 0 else last.available
    return gains.sign * seen - budget if counted else np.nan


@kernel
def _excesses(outcomes: Rows[Outcome], budgets: Floats, gains: Rows[Gains]) -> Floats:
    found = np.empty(outcomes.shape)
    for run in range(len(found)):
        for n in range(len(budgets)):
            excess = _excess(outcomes[run, n], budgets[n], gains[0])
            found[run, n] = 0.0 if np.isnan(excess) else excess
    return found


@stage
def steer(s: Arrays, run: int, kind: int, spread: float) -> None:
    """Enter the last slot in the debts of one kind of promise, and add to the arms' prices."""
    arms, accounts, terms, gains = s.arms[run], s.debts[kind, run], s.debt_terms[kind], s.gains[kind]
    outcomes, ledger, typical, reported = s.outcomes[run], s.ledger[run], s.typical, s.reported
    owed = gains.quantity == _SHARE and gains.sign < 0
    admitted = gains.quantity == _REWARD and gains.sign < 0 and len(s.admissions) > 0
    for n in range(len(terms)):
        arm, account, own, step, pace = arms[n], accounts[n], terms[n], terms[n].step, terms[n].pace
        if arm.is_flow:
            account.debt = 0.0
            continue
        if gains.quantity == _REWARD:
            step = typical[run][n].typical_rate
        elif gains.quantity != _SHARE and len(reported) and not np.isnan(reported[run][n].step):
            step, pace = reported[run][n].step, reported[run][n].pace
        excess, count = _excess(outcomes[n], own.budget, gains), ledger[n].slots - ledger[n].futile * owed
        offset = account.offset
        price, due = debts.steer(account, own, gains, excess, count, abs(step), pace, spread)
        if admitted and s.admissions[run, n, MIN_RATE].barred_s:
            price, account.offset = 0.0, offset
            if s.admissions[run, n, MIN_RATE].suspended:
                if offset and len(s.earnings):  # What the promise has brought it is not held against it.
                    s.earnings[run][n].restart = 1
                account.debt = account.offset = 0.0
        if gains.quantity == _SHARE:  # it has no units, so single precision is ample
            arm.share_price = arm.share_price - gains.sign * price
            account.debt = float(np.float32(account.debt))
            arm.due = min(arm.due, due) if owed else arm.due
        elif gains.quantity == _REWARD:
            arm.reward_price -= gains.sign * price
        else:
            arm.penalty_price -= gains.sign * price


@stage
def follow_rates(s: Arrays, run: int, kind: int) -> None:
    """What a unit moves a rate by. An arm in a deep fade counts as if it just kept that promise."""
    arms, typical, ledger = s.arms[run], s.typical[run], s.ledger[run]
    terms, table = s.debt_terms[kind], s.effects[0]
    for n in range(len(terms)):
        if arms[n].available and not arms[n].is_flow:
            rate = np.fmax(mean_rate(arms[n], table), abs(terms[n].budget) / terms[n].units)
            weight = 1 / min(ledger[n].slots + 1, RATE_SLOTS) if typical[n].typical_rate > 0 else 1.0
            typical[n].typical_rate += weight * (rate - typical[n].typical_rate)


def _terms(cell: Cell, promise: Promise, cohort: Cohort, part: CohortPlan, step: float) -> tuple[float, ...]:
    promised, units = cohort.promised.get(promise.name, np.nan), cell.units(cohort)
    if promise.quantity == Quantity.SHARE:
        promised, low, high = promised * units, 0.0, float(units)
    else:
        table = (
            cell.rewards(cohort) * units if promise.quantity == Quantity.REWARD else cohort.model.penalties
        )
        low, high = (0.0, 0.0) if table is None else (float(table.min()), float(table.max()))

    # How far the best slot is on the right side of the promise, and the worst on the wrong one.
    best, worst = (high - promised, promised - low) if promise.floor else (promised - low, high - promised)
    price = part.promise_prices(cohort).get(promise.name, np.nan)
    if worst <= 0:  # only reports can break it, so it needs no head start
        pace, price = high - low or step, 0.0
    else:
        pace = 0.0 if best <= 0 else worst if promise.owes_service else min(best, worst)

    room = np.inf
    if (window := cell.window(cohort)) < np.inf:
        if promise.floor and promise.quantity == Quantity.REWARD:
            promised += RATE_MARGIN * abs(promised)
        owed = abs(promised - low if promise.quantity == Quantity.PENALTY else promised) * window
        room = (1 - IN_WINDOW) * owed + step * (units == 1 or promise.quantity == Quantity.SHARE)
        if promise.owes_service and units == 1:  # services are whole, which leaves up to one more
            room = owed - np.ceil(IN_WINDOW * owed - 1 - 1e-9) + 1 - 1e-3
    return promise.sign * promised, step, units, pace, room, price
