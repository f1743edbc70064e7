"""One kind of promise about a mean, for all the arms that have it: its terms, and its columns."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from slotwise_solver.base.arrays import Floats
from slotwise_solver.cells.cell import Cell
from slotwise_solver.cells.promised import Promised
from slotwise_solver.cells.roster import Cohort
from slotwise_solver.promises.promise import Promise, Quantity
from slotwise_solver.step.guard import debts
from slotwise_solver.step.guard.debts import BUDGET_COLUMN, IN_WINDOW, PACE, STEP
from slotwise_solver.step.ledger import Outcome
from slotwise_solver.step.memory import Columns, Memory
from slotwise_solver.step.plan import CohortPlan

_RATE_MARGIN = (
    0.03  # with a window, a rate aims so much higher: no price can make up for an outage at its end
)


@dataclass(frozen=True)
class Account:
    """The parts that are fixed for a plan.

    Attributes:
        terms, gains: As `debts.steer` takes them.
        debt, offset: The names of its columns.
        precision: Of the debts. Single is ample for shares, which have no units, and is less to store.
    """

    promise: Promise
    terms: Floats
    gains: Floats
    debt: str
    offset: str
    precision: type

    @classmethod
    def of(cls, cell: Cell, promised: Promised, parts: list[CohortPlan], effects: Floats) -> Self:
        """`effects` is [rows, H]: what one unit adds to the quantity."""
        promise = promised.promise
        steps = np.maximum.reduceat(np.abs(effects).max(axis=1), cell.states.offsets[:-1])
        rows = [
            _terms(cell, promise, *each) for each in zip(cell.cohorts, parts, steps.tolist(), strict=True)
        ]
        if promise.floor:
            gains = debts.FLOOR if promise.quantity == Quantity.SHARE else debts.RATE_FLOOR
        else:
            gains = debts.BUDGET if promise.quantity == Quantity.PENALTY else debts.CAP
        precision = np.float32 if promise.quantity == Quantity.SHARE else np.float64
        names = f"debt:{promise.name}", f"offset:{promise.name}"
        return cls(promise, np.array(rows)[cell.cohort_of], np.array(gains), *names, precision)

    def with_steps(self, steps: Floats, paces: Floats | None = None) -> Floats:
        """The terms [all arms, 6] with learned steps and paces [..., N], where the steps are not NaN."""
        terms = np.broadcast_to(self.terms, (*steps.shape, self.terms.shape[1])).copy()
        np.copyto(terms[..., STEP], steps, where=~np.isnan(steps))
        if paces is not None:
            np.copyto(terms[..., PACE], paces, where=~np.isnan(steps))
        return terms.reshape(-1, self.terms.shape[1])

    def excess(self, outcome: Outcome) -> Floats:
        """[..., N]: what a slot adds to the debts; 0 for an arm without the promise."""
        seen, counted = outcome.of(self.promise)
        return np.where(counted & ~np.isnan(self.budgets), self.promise.sign * seen - self.budgets, 0.0)

    @property
    def budgets(self) -> Floats:
        return self.terms[:, BUDGET_COLUMN]


def _terms(cell: Cell, promise: Promise, cohort: Cohort, part: CohortPlan, step: float) -> list[float]:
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
            promised += _RATE_MARGIN * abs(promised)
        owed = abs(promised - low if promise.quantity == Quantity.PENALTY else promised) * window
        room = (1 - IN_WINDOW) * owed + step * (units == 1 or promise.quantity == Quantity.SHARE)
        if promise.owes_service and units == 1:  # services are whole, which leaves up to one more
            room = owed - np.ceil(IN_WINDOW * owed - 1 - 1e-9) + 1 - 1e-3
    return [promise.sign * promised, step, units, pace, room, price]


def from_format_2(cell: Cell, memory: Memory) -> Memory:
    """An arm had at most one promise then, so its columns were not named after one."""
    arms: Columns = dict(memory.arms)
    for name in ("debt", "offset", "virtual_queue"):
        if (column := arms.pop(name, None)) is not None:
            arms |= {
                f"{name}:{p.promise.name}": np.where(np.isnan(p.values), 0, column) for p in cell.promises
            }
    return Memory(memory.shape, memory.slot, arms, memory.totals)
