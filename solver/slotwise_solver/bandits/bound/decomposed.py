"""The relaxed problem through its dual, for a linear objective and at most one promise on each arm.

    dual(prices) = supplies . prices + sum over the arms of max (mean reward - mean use . prices)

Each maximum is over one arm's policies that keep its promise, and is solved exactly. Cutting planes minimise
the dual. So the work is linear in the number of cohorts, whatever the number of arms.
"""

import numpy as np
from scipy.optimize import linprog

from slotwise_solver.bandits.bound.prices import (
    Relaxation,
    action_costs,
    action_uses,
    cannot_all_be_met,
    supplies,
)
from slotwise_solver.bandits.indices import policy_iteration
from slotwise_solver.core.arrays import Floats, in_units, owned
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.cells.roster import Cohort

_GROUPS = 16  # the cohorts are dealt into this many groups, and each round adds a cutting plane for each
_ROUNDS = 400
_CAPACITY_SLACK = 1e-7  # added to each capacity, so that of equally good prices the lowest win
_HIGHEST_PRICE = 1e8
_HELD_ENTRIES = 5 * 10**7  # transition probabilities kept in memory; with more, each use builds them again
_HIGHS = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10, "presolve": False}


class _Arm:
    """One arm of a cohort. Its rewards are shifted by `level` to start at 0, and scaled by the cell's unit.

    Attributes:
        unit: The range of its promise's penalty, by which the excess over the budget is scaled.
        least_excess: The lowest mean excess of any policy. Above 0, the promise cannot be kept.
    """

    def __init__(self, cell: Cell, cohort: Cohort, hold: bool, unit: float) -> None:
        self._model = model = cohort.model
        tables = model.tables()
        self._held = owned(tables.transitions) if hold else None
        rewards = model.by_state(tables.rewards)
        self._initial = np.full(len(rewards), 1 / len(rewards)) if tables.initial is None else tables.initial
        self.level = float(model.rewards.min()) * cohort.terms.priority
        self._rewards = owned(in_units(rewards * cohort.terms.priority - self.level, unit))
        self.uses = action_uses(cell, cohort)
        self._bars = action_costs(cell, cohort, np.zeros(self.uses.shape[1]))
        self._policy = np.zeros(len(rewards), np.int64)
        self._excess, self.unit = np.zeros_like(self._rewards), 1.0
        self._safest = np.zeros(2 + self._rewards.shape[1])
        if guarantee := next(iter(cohort.guarantees), None):
            self.unit = guarantee.span
            self._excess = owned(guarantee.excess(len(rewards)) / self.unit)
            aim = -self._excess - self._bars
            aim[model.size :, 1:] = -np.inf
            arguments = (self._rewards, self._excess, self._initial, self._policy)
            self._safest = policy_iteration.record(self._transitions(), aim, *arguments)
        self.least_excess = float(self._safest[1])

    def _transitions(self) -> Floats:
        return owned(self._model.tables().transitions) if self._held is None else self._held

    def respond(self, prices: Floats, loosening: float) -> list[float]:
        """The best response to `prices` [L], with the promise's budget raised by `loosening`.

        Returns the arm's penalty price, its mean reward, and then its mean use of each limit.
        """
        costs = self.uses @ prices + self._bars
        allowance = max(loosening, self.least_excess)
        safest = self._safest.copy()
        safest[1] -= allowance
        arguments = (self._rewards, self._excess - allowance, costs, self._initial, safest, self._policy)
        means, penalty_price = policy_iteration.best_mix(self._transitions(), *arguments)
        return [penalty_price, means[0], *(means[2:] @ self.uses)]


def solve(cell: Cell) -> Relaxation:
    """If the promises cannot all be met, bisection finds the least equal loosening with which they can."""
    if not cell.ids:
        return Relaxation(0.0, np.zeros(len(supplies(cell))), [], [])
    hold = sum(c.model.planned_size**2 for c in cell.cohorts) * (1 + len(cell.resources)) <= _HELD_ENTRIES
    unit = cell.payoffs.unit * max(cohort.terms.priority for cohort in cell.cohorts)
    arms = [_Arm(cell, cohort, hold, unit) for cohort in cell.cohorts]
    warnings = [
        f"arm '{cell.example(place)}' cannot meet its guarantee even with the cell to itself: "
        f"it falls short by {arm.least_excess * arm.unit:.3g} a slot"
        for place, arm in enumerate(arms)
        if arm.least_excess > 1e-6
    ]
    if (solution := _minimise_dual(cell, arms, 0.0)) is None:
        too_little, enough = 0.0, 1.0
        for _ in range(10):
            middle = (too_little + enough) / 2
            if (attempt := _minimise_dual(cell, arms, middle)) is None:
                too_little = middle
            else:
                enough, solution = middle, attempt
        solution = solution or _minimise_dual(cell, arms, 1.0)
        warnings.insert(0, cannot_all_be_met(enough))
    assert solution, "loosened by its whole range, every guarantee is met"
    value, prices, penalty_prices = solution
    level = cell.counts @ [arm.level for arm in arms]
    bound = None if warnings else float(level + value * len(cell.ids) * unit)
    by_promise = [
        {guarantee.promise.name: price * unit / arm.unit for guarantee in cohort.guarantees[:1]}
        for cohort, arm, price in zip(cell.cohorts, arms, penalty_prices.tolist(), strict=True)
    ]
    return Relaxation(bound, prices * unit, by_promise, warnings)


def _minimise_dual(cell: Cell, arms: list[_Arm], loosening: float) -> tuple[float, Floats, Floats] | None:
    """The dual's least value per arm, with its prices and penalty prices; None if the LP is infeasible."""
    # Each limit is per arm, and weight is in units of the heaviest arm that fits.
    units = np.ones(len(supply := supplies(cell)))
    if (budget := cell.spec.weight_budget) is not None:
        units[-1] = cell.access.weights[cell.access.weights <= budget].max(initial=0.0) or 1.0
    supply = np.minimum(supply / units / len(cell.ids), 1.0)
    count, groups = len(supply), min(len(arms), _GROUPS)
    membership = np.zeros((groups, len(arms)))
    membership[np.arange(len(arms)) % groups, np.arange(len(arms))] = cell.counts / len(cell.ids)
    loose_supply = supply + np.abs(supply) * _CAPACITY_SLACK + _CAPACITY_SLACK / len(cell.ids)
    objective = np.concatenate([loose_supply, np.ones(groups)])

    planes, heights = [], []
    prices, ceiling, floor = np.zeros(count), 1.0, -np.inf
    best, answer = np.inf, None
    for _ in range(_ROUNDS):
        responses = np.array([arm.respond(prices / units, loosening) for arm in arms])
        rewards, demands = membership @ responses[:, 1], membership @ responses[:, 2:] / units
        earned = rewards.sum() - demands.sum(axis=0) @ prices
        if earned + supply @ prices < -1e-6 * (1 + prices.max()):
            return None  # rewards are at least 0, so a negative dual proves that the problem is infeasible
        if (value := earned + objective[:count] @ prices) < best:
            best, answer = value, (earned + supply @ prices, prices / units, responses[:, 0])
        if best - floor <= 1e-10 * (1 + prices.max()) * min(1.0, np.abs(supply).sum() + _CAPACITY_SLACK):
            if prices.max() < 0.999 * ceiling or ceiling >= _HIGHEST_PRICE:
                break
            ceiling *= 8

        # The lowest point of the planes so far, within a box that grows while the best prices touch it.
        planes.append(np.hstack([-demands, -np.eye(groups)]))
        heights.append(-rewards)
        box = [(0, ceiling)] * count + [(None, None)] * groups
        lowest = linprog(objective, np.vstack(planes), np.concatenate(heights), bounds=box, options=_HIGHS)
        if lowest.status != 0:
            break  # the dual's value at any prices is still a bound
        previous, prices, floor = prices, np.maximum(lowest.x[:count], 0.0), lowest.fun
        if np.array_equal(prices, previous):
            floor = np.inf  # no new plane can come
    return answer
