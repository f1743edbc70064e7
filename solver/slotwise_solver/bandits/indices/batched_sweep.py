"""The sweep for many small arms at once, one arm to each SIMD lane.

A row of ten numbers is too short to vectorise, so here the arm is the innermost axis. Only the plain
path is followed, on which each state turns passive once and stays clearly so. Any other arm is left
PENDING for `sweep`, whose docstring has the mathematics.
"""

import numpy as np

from slotwise_solver.bandits.indices.result import INDEXABLE
from slotwise_solver.bandits.indices.sweep import is_clean
from slotwise_solver.core.arrays import Floats, Ints
from slotwise_solver.core.jit import kernel, stage

_LANES = 32
_MARGIN = 1e-9


def suits(count: int, size: int, discount: float) -> bool:
    """Whether lanes pay off, and the discount keeps elimination without row swaps accurate."""
    return count >= _LANES and size <= 16 and discount <= 0.999


@kernel
def sweep_lanes(transitions: Floats, rewards: Floats, discount: float, indices: Floats, status: Ints) -> None:
    """Fill `indices` [B, S] and mark `status` [B] INDEXABLE for the arms whose path is plain."""
    count, _, size = rewards.shape
    lanes = min(count, _LANES)
    matrix, columns = np.empty((size, size, lanes)), np.empty((size, size, lanes))
    reward, gain = np.empty((size, lanes)), np.empty((size, lanes))
    for start in range(0, count, lanes):
        first = min(start, count - lanes)  # the last group overlaps the one before
        for lane in range(lanes):
            arm = first + lane
            for s in range(size):
                reward[s, lane] = rewards[arm, 1, s] - rewards[arm, 1, 0]
                gain[s, lane] = rewards[arm, 1, s] - rewards[arm, 0, s]
                for to in range(size):
                    served = transitions[arm, 1, s, to]
                    matrix[to, s, lane] = (s == to) - discount * served
                    columns[to, s, lane] = discount * (served - transitions[arm, 0, s, to])
        _solve(matrix, columns)
        found, doubt = _follow(columns, reward, gain)
        for lane in range(lanes):
            arm = first + lane
            if doubt[lane] == 0 and is_clean(transitions[arm], rewards[arm]):
                status[arm] = INDEXABLE
                for s in range(size):
                    indices[arm, s] = found[s, lane]


@stage
def _solve(matrix: Floats, right: Floats) -> None:
    """Overwrite `right` with inverse(matrix) @ right, for diagonally dominant matrices [S, S, L]."""
    size, _, lanes = matrix.shape
    inverse, row, right_row = np.empty(lanes), np.empty((size, lanes)), np.empty((size, lanes))
    factor = np.empty(lanes)
    for k in range(size):
        for lane in range(lanes):
            inverse[lane] = 1.0 / matrix[k, k, lane]
        for j in range(size):
            for lane in range(lanes):
                row[j, lane] = matrix[k, j, lane] * inverse[lane]
                right_row[j, lane] = right[k, j, lane] * inverse[lane]
        for i in range(size):
            for lane in range(lanes):
                factor[lane] = matrix[i, k, lane] - (i == k)
            for j in range(k + 1, size):
                for lane in range(lanes):
                    matrix[i, j, lane] -= factor[lane] * row[j, lane]
            for j in range(size):
                for lane in range(lanes):
                    right[i, j, lane] -= factor[lane] * right_row[j, lane]


@stage
def _follow(columns: Floats, reward: Floats, gain: Floats) -> tuple[Floats, Floats]:
    """The indices [S, L], and for each lane how often its path was not plain."""
    size, _, lanes = columns.shape
    work, served, indices = np.ones((size, lanes)), np.ones((size, lanes)), np.empty((size, lanes))
    term, row = np.empty((size, lanes)), np.empty((size, lanes))
    scale, doubt, price = np.zeros(lanes), np.zeros(lanes), np.empty(lanes)
    own_gain, own_work, chosen = np.empty(lanes), np.empty(lanes), np.zeros(lanes, np.int64)
    for to in range(size):
        for lane in range(lanes):
            scale[lane] += abs(reward[to, lane]) + abs(gain[to, lane])
    for to in range(size):
        for s in range(size):
            for lane in range(lanes):
                gain[s, lane] += columns[to, s, lane] * reward[to, lane]

    for _ in range(size):
        price[:] = np.inf
        for s in range(size):
            for lane in range(lanes):
                at = gain[s, lane] / work[s, lane]
                sooner = (served[s, lane] * work[s, lane] > _MARGIN) & (at < price[lane])
                price[lane] = at if sooner else price[lane]
                chosen[lane] = s if sooner else chosen[lane]
        for s in range(size):
            for lane in range(lanes):
                advantage = gain[s, lane] - price[lane] * work[s, lane]
                # A passive state must be losing by serving already, or about to as the price rises.
                slack = _MARGIN * (scale[lane] + abs(price[lane]))
                settled = (advantage < -slack) | (work[s, lane] > 1e-3)
                doubt[lane] += ((served[s, lane] == 0) & (not settled)) | (price[lane] == np.inf)
        for lane in range(lanes):
            state = chosen[lane]
            indices[state, lane], served[state, lane] = price[lane], 0.0
            own_gain[lane], own_work[lane] = gain[state, lane], work[state, lane]
            inverse = 1.0 / (1.0 + columns[state, state, lane])
            for s in range(size):
                term[s, lane] = columns[state, s, lane] * inverse
                row[s, lane] = columns[s, state, lane]
        for s in range(size):
            for lane in range(lanes):
                gain[s, lane] -= own_gain[lane] * term[s, lane]
                work[s, lane] -= own_work[lane] * term[s, lane]
        for to in range(size):
            for s in range(size):
                for lane in range(lanes):
                    columns[to, s, lane] -= row[to, lane] * term[s, lane]
    return indices, doubt
