"""Sufficient conditions for indexability, from Akbarzadeh and Mahajan.

They explain a verdict and never decide one: `whittle_indices` tests indexability exactly, and most
indexable arms meet none of them. With b the discount and [x]+ = max(x, 0):

    similar-active-rows   Proposition 2a   sum_y [b P1(z, y) - P1(x, y)]+ <= (1 - b)^2 / b for all x, z
    controlled-restart    Proposition 2b   every row of P1 is the same
    similar-actions       Proposition 2c   sum_y [P0(x, y) - P1(x, y)]+ <= (1 - b) / b for all x
    small-discount        Proposition 2d   b <= 1/2
    stochastic-monotone   Proposition 3    conditions D1 to D5, with the states in their given order
"""

import numpy as np
from numpy.typing import ArrayLike

from slotwise_solver.bandits.indices import blas
from slotwise_solver.bandits.indices.result import NEAR_ONE, arm_arrays
from slotwise_solver.bandits.indices.sweep import response
from slotwise_solver.core.arrays import Floats, check_finite, distributions
from slotwise_solver.core.jit import kernel, stage

CONDITIONS = (
    "similar-active-rows",
    "controlled-restart",
    "similar-actions",
    "small-discount",
    "stochastic-monotone",
)

_TOLERANCE = 1e-12


def sufficient_conditions(transitions: ArrayLike, rewards: ArrayLike, discount: float = 0.99) -> list[str]:
    """The names of the conditions that one arm meets; the arguments are those of `whittle_indices`.

    The paper's results are for a discount below 1, so at 1 they are checked at 1 - 1e-6.
    """
    kernels, earnings, batch = arm_arrays(transitions, rewards, discount)
    if batch:
        raise ValueError(f"give one arm, not a batch of shape {list(batch)}")
    check_finite(earnings[0], "rewards")
    met = _met(distributions(kernels[0], "transitions"), earnings[0].copy(), float(min(discount, NEAR_ONE)))
    return [name for name, holds in zip(CONDITIONS, met, strict=True) if holds]


@kernel
def _met(transitions: Floats, rewards: Floats, discount: float) -> tuple[bool, bool, bool, bool, bool]:
    passive, active = transitions[0], transitions[1]
    restart, apart = True, 0.0
    for x in range(len(active)):
        restart &= _excess(1.0, active[x], active[0]) <= _TOLERANCE
        apart = max(apart, _excess(1.0, passive[x], active[x]))
    return (
        restart or _active_rows_similar(active, discount),
        restart,
        apart <= (1 - discount) / discount + _TOLERANCE,
        discount <= 0.5,
        _is_monotone(transitions, rewards) and _thresholds_save_work(transitions, discount),
    )


@stage
def _excess(weight: float, first: Floats, second: Floats) -> float:
    total = 0.0
    for y in range(len(first)):
        total += max(weight * first[y] - second[y], 0.0)
    return total


@stage
def _active_rows_similar(active: Floats, discount: float) -> bool:
    limit = (1 - discount) ** 2 / discount + _TOLERANCE
    for x in range(len(active)):
        for z in range(len(active)):
            if _excess(discount, active[z], active[x]) > limit:
                return False
    return True


@stage
def _is_monotone(transitions: Floats, rewards: Floats) -> bool:
    """D1 to D4: from a state to the next, tails and costs rise, and rise no more served than passive."""
    size = rewards.shape[1]
    for x in range(1, size):
        passive, active = rewards[0, x - 1] - rewards[0, x], rewards[1, x - 1] - rewards[1, x]
        slack = _TOLERANCE * (abs(rewards[0, x]) + abs(rewards[1, x]))
        if not -slack <= active <= passive + slack:
            return False
        passive, active = 0.0, 0.0
        for z in range(size - 1, 0, -1):
            passive += transitions[0, x, z] - transitions[0, x - 1, z]
            active += transitions[1, x, z] - transitions[1, x - 1, z]
            if not -_TOLERANCE <= active <= passive + _TOLERANCE:
                return False
    return True


@stage
def _thresholds_save_work(transitions: Floats, discount: float) -> bool:
    """D5: raising the threshold never adds discounted service, so each switched state has work >= 0."""
    size = transitions.shape[1]
    columns, work = np.empty((size, size)), np.ones(size)
    response(transitions, discount, np.empty((size, size)), columns, blas.scratch(size))
    for state in range(size):
        if work[state] < -1e-9:
            return False
        term = columns[state, state + 1 :] / (1 + columns[state, state])
        for s in range(len(term)):
            work[state + 1 + s] -= work[state] * term[s]
        for to in range(state + 1, size):
            weight, later = columns[to, state], columns[to, state + 1 :]
            for s in range(len(term)):
                later[s] -= weight * term[s]
    return True
