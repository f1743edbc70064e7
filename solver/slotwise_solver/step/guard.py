"""The guard: feedback that holds each arm's guarantee on top of any policy's scores.

An arm's debt is its penalty over budget, summed over its available slots. The guard charges a price
for the effect that serving has on that penalty. With x = debt / width,

    pressure = SLOPE * sinh(STIFFNESS * x),    price = pressure + offset,    offset += LEARNING * pressure.

Near x = 0 the pressure is gentle, so the arm is served when that is cheapest, and credit works as a
token bucket. By x = 5 it outweighs any score. The offset learns the price that the cell really needs,
which brings the debt back to zero. Prices are in units of the scores' own running spread, and widths
in those of the penalty, so neither needs tuning.

Past x = 5 debt is forgiven at a fixed rate, and the pressure grows only with what is past. Debts stay
bounded, and rivals whose guarantees cannot all be met settle at one pressure, and so one shortfall.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from slotwise_solver.base.arrays import Bools, Floats, Ints, by_run, owned
from slotwise_solver.base.jit import kernel
from slotwise_solver.cells.cell import Cell
from slotwise_solver.step.ledger import Outcome
from slotwise_solver.step.memory import Columns, Memory
from slotwise_solver.step.table_rows import TableRows

_SLOPE, _STIFFNESS, _LEARNING = 0.05, 2.5, 0.002
_DEVIATIONS = 20.0  # the width, in standard deviations of one slot's penalty, but in units of penalty:
_FIRST_WIDTH, _WIDENING, _WIDEST = 3.0, 0.0006, 10.0  # at first, more for each slot, and at most
_CREDIT, _DEEPEST = 3.0, 5.0  # in widths
_FORGIVENESS = 0.05
_LARGE_OFFSET, _LARGEST_OFFSET = 2.0, 300.0
_SPREAD_WEIGHT = 0.002


@dataclass(frozen=True)
class Guard:
    """The parts that are fixed for a plan.

    Attributes:
        effects: [rows, H], what serving adds to the penalty.
        terms: [N, 5]: the budget; the largest effect of one service; the lowest and the highest penalty
            of a slot; the penalty price that the scores already hold, which the guard may give back.
        learns: Whether some arm's penalties are known only from reports.
    """

    cell: Cell
    effects: Floats
    terms: Floats
    learns: bool

    @classmethod
    def of(cls, cell: Cell, effects: Floats, rebates: Floats) -> Self:
        steps = np.maximum.reduceat(np.abs(effects).max(axis=1), cell.states.offsets[:-1])
        tables = [cohort.guarantee.penalties if cohort.guarantee else None for cohort in cell.cohorts]
        ranges = [(0, 0) if table is None else (table.min(), table.max()) for table in tables]
        terms = np.column_stack([cell.budgets, np.column_stack([steps, ranges, rebates])[cell.cohort_of]])
        return cls(cell, effects, owned(terms), bool(cell.reports_penalties.any()))

    def observe(self, memory: Memory, outcome: Outcome) -> Memory:
        """Where only reports tell of penalties, follow their mean in served slots and in the others."""
        if not self.learns or outcome.penalties is None:
            return memory
        own = self.cell.reports_penalties
        known = own & ~np.isnan(outcome.penalties)
        columns: Columns = {}
        for name, applies in (("served", outcome.actions > 0), ("idle", outcome.actions == 0)):
            mean, count = memory[f"{name}_penalty"], memory[f"{name}_reports"] + (known & applies)
            moved = mean + (outcome.penalties - mean) / np.clip(count, 1, 200)
            columns[f"{name}_penalty"] = np.where(known & applies, moved, mean) * own
            columns[f"{name}_reports"] = count * own
        return memory.updated(columns)

    def effects_now(self, memory: Memory, at: TableRows) -> Floats:
        """[..., N, H]: what serving each arm would add to its penalty."""
        effects = at.read(self.effects)
        if self.learns:
            effects += (memory["served_penalty"] - memory["idle_penalty"])[..., None]
        return effects

    def boosts(
        self, memory: Memory, outcome: Outcome | None, scores: Floats, at: TableRows, available: Bools
    ) -> tuple[Floats, Memory]:
        """Add the last slot's `outcome` to the debts, and return [..., N, H] to add to `scores`."""
        if outcome:
            excess = self.cell.excess(outcome.actions > 0, outcome.penalties)
            excess[~outcome.available] = np.nan
        else:
            excess = np.full(memory.shape, np.nan)
        spreads, log_spread = np.array(memory.total("spreads")), np.array(memory.total("log_spread"))
        stacked = owned(scores).reshape(-1, *scores.shape[-2:])
        _track_spread(stacked, available.ravel(), spreads.reshape(-1), log_spread.reshape(-1))

        # Single precision is ample for these, and they are much of what a slot has to store.
        debt, offset = memory["debt"].astype(np.float32), memory["offset"].astype(np.float32)
        learned, size = np.empty((2, 0)), memory.shape[-1]
        if self.learns:
            learned = np.array([memory["served_penalty"], memory["idle_penalty"]], float).reshape(2, -1)
        columns = (debt.reshape(-1, size), offset.reshape(-1, size), by_run(excess), memory["slots"].ravel())
        prices = _steer(*columns, learned, self.terms, log_spread.reshape(-1))
        memory = memory.updated(
            {"debt": debt, "offset": offset}, {"spreads": spreads, "log_spread": log_spread}
        )
        return 0.0 - prices.reshape(*memory.shape, 1) * self.effects_now(memory, at), memory


@kernel
def _track_spread(scores: Floats, available: Bools, seen: Floats, log_spread: Floats) -> None:
    """Follow the geometric mean of how far the arms' best scores lie from each other and from idling."""
    runs, size, resources = scores.shape
    best = np.empty(size)
    for run in range(runs):
        count, total, apart = 0, 0.0, 0.0
        for n in range(size):
            score = scores[run, n, 0]
            for resource in range(1, resources):
                score = max(score, scores[run, n, resource])
            if available[run * size + n] and score > -np.inf:
                best[count], count, total = score, count + 1, total + score
        for n in range(count):
            apart += abs(best[n] - total / count)
        spread = apart + 0.1 * abs(total)
        if spread > 0:
            seen[run] += 1
            log_spread[run] += max(1 / seen[run], _SPREAD_WEIGHT) * (np.log(spread / count) - log_spread[run])


@kernel
def _steer(
    debts: NDArray[np.float32],
    offsets: NDArray[np.float32],
    excess: Floats,
    slots: Ints,
    learned: Floats,
    terms: Floats,
    log_spread: Floats,
) -> Floats:
    """Update `debts` and `offsets` [R, N] in place, and return the price of a unit of penalty."""
    runs, count = debts.shape
    prices = np.zeros((runs, count))
    for run in range(runs):
        spread = np.exp(log_spread[run])
        for n in range(count):
            budget, step, low, high, rebate = terms[n, 0], terms[n, 1], terms[n, 2], terms[n, 3], terms[n, 4]
            if np.isnan(budget):
                debts[run, n] = offsets[run, n] = 0.0
                continue
            no_room = step > 0 and budget <= low  # as for a share of 0 or 1, which needs no debt to prove it
            if learned.size:
                served, idle = learned[0, run * count + n], learned[1, run * count + n]
                step, low, high = step + abs(served - idle), low + min(served, idle), high + max(served, idle)
            step = step if step > 0 else 1.0

            # No penalty in this range, with the budget for its mean, has a larger standard deviation.
            deviation = np.sqrt(max((budget - low) * (high - budget), 0.0))
            width = max(
                min(_DEVIATIONS * deviation, _FIRST_WIDTH + _WIDENING * slots[run * count + n], _WIDEST), step
            )
            debt, offset = np.float64(debts[run, n]), np.float64(offsets[run, n])
            counts = not np.isnan(excess[run, n])
            if counts:
                debt += excess[run, n]
                debt -= _FORGIVENESS * max(debt - _DEEPEST * width, 0.0)
            debt = min(max(debt, -_CREDIT * width), _DEEPEST * width + 100 * step)
            rise = np.exp(_STIFFNESS * (_DEEPEST if no_room else min(debt / width, _DEEPEST)))
            pressure = _SLOPE / 2 * (rise - 1 / rise) * (1 + max(debt - _DEEPEST * width, 0.0) / step)

            # A large offset shows that the spread understates the arm's prices, so the gentle range grows.
            stretch = max(abs(offset) / _LARGE_OFFSET, 1.0)
            if counts:
                offset += _LEARNING * stretch * min(max(pressure, -1.0), 1.0)
            offset = min(max(offset, -rebate * step / spread), _LARGEST_OFFSET)
            price = offset + pressure + (stretch - 1) * min(max(pressure, -4.0), 4.0)
            debts[run, n], offsets[run, n], prices[run, n] = debt, offset, max(price * spread / step, -rebate)
    return prices
