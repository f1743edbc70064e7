"""Exact Penalty-Optimal Whittle indices (Zamir and Hou 2026, Restless Bandits with Individual Penalty
Constraints, Section 4).

An arm pays a price (lambda) when served and a penalty price (mu) for each unit of penalty. At each
price, the penalty price is the smallest minimiser in [0, mu_max] of the arm's dual, which holds its
discounted penalty to budget / (1 - discount). A state's index is the highest price at which serving
it is then optimal, ties included. The arm is indexable if that is so at every lower price too.

The paper solves an LP for each probe of the price. Here the path is followed by pivots. Under a fixed
policy the advantage of serving is a plane,

    Q(s, 1) - Q(s, 0) = gain(s) - price * work(s) - penalty_price * harm(s),

and the penalty price is in one of three regimes: 0, with a policy that keeps the budget; mu_max, with
one that breaks it; or in between, holding one marginal state tied, where the policy keeps the budget
and would break it with that state switched.
"""

import numpy as np
from numpy.typing import ArrayLike

from slotwise_solver.bandits.indices.result import (
    INDEXABLE,
    NON_INDEXABLE,
    SINGULAR,
    IndexResult,
    arm_arrays,
    conclude,
)
from slotwise_solver.bandits.indices.sweep import CLEARLY, ROUNDING, SMALLEST_PIVOT
from slotwise_solver.core.arrays import Floats, as_floats, check_finite, distributions
from slotwise_solver.core.jit import kernel, stage

_GAIN, _WORK, _HARM = -3, -2, -1  # the last rows of the tableau
_NONE = -1


def pow_indices(
    transitions: ArrayLike,
    rewards: ArrayLike,
    penalties: ArrayLike,
    budget: ArrayLike,
    discount: float = 0.99,
    mu_max: float = 10.0,
    *,
    initial: ArrayLike | None = None,
) -> IndexResult:
    """The POW indices of one arm or a batch, in O(S^2) time for each of some 2 S pivots.

    Args:
        transitions: [..., 2, S, S], as for `whittle_indices`.
        rewards: [..., 2, S].
        penalties: [..., 2, S].
        budget: The allowed mean penalty per slot (B): a number, or one for each arm.
        discount: In (0, 1], as for `whittle_indices`.
        mu_max: The cap on the penalty price (U).
        initial: [S] or [..., S], the distribution of the first state; uniform by default.

    Raises:
        ValueError: Naming the shape, row or entry that is wrong.
    """
    kernels, earnings, batch = arm_arrays(transitions, rewards, discount)
    size = earnings.shape[2]
    kernels = distributions(kernels.reshape(*batch, 2, size, size), "transitions").reshape(kernels.shape)
    check_finite(earnings.reshape(*batch, 2, size), "rewards")
    harms = _per_arm(penalties, "penalties", batch, (2, size))
    budgets = _per_arm(budget, "budget", batch, ())
    starts = _per_arm(np.full(size, 1 / size) if initial is None else initial, "initial", batch, (size,))
    starts = distributions(starts.reshape(*batch, size), "initial").reshape(starts.shape)
    if not 0 <= mu_max <= 1e100:
        raise ValueError(f"mu_max must be finite and at least 0, not {mu_max}")

    def solve(arm: int, discount: float) -> tuple[Floats, int]:
        excess = harms[arm] - budgets[arm]
        tableau = _tableau(kernels[arm], earnings[arm], excess, starts[arm], discount)
        if tableau is None:
            return np.ones(size), SINGULAR
        scale = np.ptp(earnings[arm]), np.ptp(excess), np.abs(excess).max()
        return _follow(tableau, float(mu_max), *scale)

    indices, status = np.empty((len(kernels), size)), np.empty(len(kernels), np.int64)
    for arm in range(len(kernels)):
        indices[arm], status[arm] = solve(arm, discount)
    return conclude(indices, status, batch, discount, kernels, solve)


def _per_arm(values: ArrayLike, name: str, batch: tuple[int, ...], shape: tuple[int, ...]) -> Floats:
    array = as_floats(values, name)
    if array.shape not in (shape, batch + shape):
        raise ValueError(f"{name} must have shape {list(batch + shape)}, not {list(array.shape)}")
    check_finite(array, name)
    return np.broadcast_to(array, batch + shape).reshape(-1, *shape)


def _tableau(
    transitions: Floats, rewards: Floats, excess: Floats, initial: Floats, discount: float
) -> Floats | None:
    """[S + 3, S + 1] for the policy that always serves; None if that is multichain.

    The first S columns hold X.T of `sweep`, then gain, work and harm. The last holds the share of
    discounted time spent in each state, and in the row of harm the mean penalty over budget.
    """
    size = len(initial)
    matrix = np.eye(size) - discount * transitions[1] + discount / size
    right = np.vstack(
        [discount * (transitions[1] - transitions[0]), (1 - discount) * initial + discount / size]
    )
    try:
        columns = np.linalg.solve(matrix.T, right.T)
    except np.linalg.LinAlgError:
        return None
    if discount > 1 - SMALLEST_PIVOT and np.linalg.cond(matrix, 1) > 1 / SMALLEST_PIVOT:
        return None
    tableau = np.ascontiguousarray(np.vstack([columns, np.zeros((3, size + 1))]))
    for row, table in ((_GAIN, rewards), (_HARM, excess)):
        tableau[row, :size] = table[1] - table[0] + (table[1] - table[1, 0]) @ columns[:, :size]
    tableau[_WORK, :size] = 1
    tableau[_HARM, size] = excess[1] @ columns[:, size]
    return tableau


@kernel
def _follow(
    tableau: Floats, mu_max: float, reward_scale: float, harm_scale: float, excess_scale: float
) -> tuple[Floats, int]:
    size = tableau.shape[1] - 1
    gain, work, harm = tableau[_GAIN], tableau[_WORK], tableau[_HARM]
    side, lowest, indices = np.ones(size), np.zeros(size), np.empty(size)
    allowance = 1e-10 * excess_scale  # a budget met exactly is kept, which gives the smallest penalty price
    keeps, marginal = harm[size] <= allowance, _NONE
    penalty_price = 0.0 if keeps else mu_max
    price = (gain[:size] - penalty_price * harm[:size]).min()
    noise, outcome, stuck = ROUNDING * size, INDEXABLE, _NONE

    for _ in range(200 * size):
        # How far the price can rise before a state's plane, or the penalty price, meets its limit.
        slope = 0.0 if marginal == _NONE else -work[marginal] / harm[marginal]
        flat = noise * (1 + abs(slope) * harm_scale)
        entering, step, pivot = _NONE, np.inf, 0.0
        if abs(slope) * harm_scale > noise:
            step = max(((mu_max if slope > 0 else 0.0) - penalty_price) / slope, 0.0)
        slack = noise * (reward_scale + abs(price) + penalty_price * harm_scale)
        for s in range(size):
            fall = side[s] * (work[s] + slope * harm[s])
            if s != marginal and fall > flat:
                until = max(side[s] * (gain[s] - price * work[s] - penalty_price * harm[s]) / fall, 0.0)
                # Of tied states take one whose switch keeps the policy unichain.
                tied = abs(until - step) * fall <= slack and entering != _NONE
                own_pivot = min(1 + side[s] * tableau[s, s], 1e-6)
                if (own_pivot > pivot) if tied and own_pivot != pivot else (until < step):
                    entering, step, pivot = s, until, own_pivot
        if step == np.inf:
            if marginal == _NONE and side.max() < 0:
                return indices, outcome
            break
        price += step
        penalty_price += slope * step

        slack = noise * (reward_scale + abs(price) + penalty_price * harm_scale)
        for s in range(size):
            advantage = gain[s] - price * work[s] - penalty_price * harm[s]
            lowest[s] = min(lowest[s], advantage)
            if side[s] > 0 or s in (entering, marginal) or advantage >= -slack:
                indices[s] = price
                if lowest[s] < -CLEARLY * slack:
                    outcome = NON_INDEXABLE

        # Pivot. With the marginal and the entering state there are four policies; the budget's line
        # came in through one side of their square, and leaves through another.
        growth = 0.0
        if entering == _NONE:
            keeps, penalty_price = slope < 0, 0.0 if slope < 0 else mu_max
            if not keeps:
                stuck, growth = marginal, _switch(tableau, side, marginal)
            marginal = _NONE
        elif keeps and _excess_after(tableau, side, entering) > allowance:
            marginal = entering
        else:
            stuck, growth = entering, _switch(tableau, side, entering)
            if not keeps and harm[size] <= allowance:
                keeps, marginal = True, entering
            elif (
                marginal != _NONE and growth < np.inf and _excess_after(tableau, side, marginal) <= allowance
            ):
                stuck, growth = marginal, max(growth, _switch(tableau, side, marginal))
                marginal = entering
        if growth > 1 / SMALLEST_PIVOT:
            if growth == np.inf:
                side[stuck] = -side[stuck]
            break
        noise = max(noise, ROUNDING * growth)
    return (side + 1) / 2, SINGULAR


@stage
def _excess_after(tableau: Floats, side: Floats, state: int) -> float:
    """The mean penalty over budget if `state` were switched."""
    pivot = max(1 + side[state] * tableau[state, state], 1e-300)
    return float(tableau[_HARM, -1] - side[state] * tableau[state, -1] * tableau[_HARM, state] / pivot)


@stage
def _switch(tableau: Floats, side: Floats, state: int) -> float:
    """Switch the action in `state`. Returns how much that amplifies rounding; infinity if it failed."""
    pivot = 1 + side[state] * tableau[state, state]
    if pivot < SMALLEST_PIVOT:
        return np.inf
    term = tableau[state] * (side[state] / pivot)
    for row in range(len(tableau)):
        weight = tableau[row, state]
        for column in range(len(term)):
            tableau[row, column] -= weight * term[column]
    side[state] = -side[state]
    return float(np.sqrt((term * term).sum()))
