"""Order statistics for kernels. numba's own `argsort` and `partition` take many times as long to compile."""

import numpy as np

from slotwise_solver.core.arrays import Floats, Ints
from slotwise_solver.core.jit import stage


@stage
def stable_order(keys: Floats) -> Ints:
    """The indices that sort `keys` in rising order, by merge sort. Equal keys keep their order."""
    size, width = len(keys), 1
    order, merged = np.empty(size, np.int64), np.empty(size, np.int64)
    for n in range(size):
        order[n] = n
    while width < size:
        for start in range(0, size, 2 * width):
            left, right, middle, end = start, start + width, start + width, min(start + 2 * width, size)
            for n in range(start, end):
                later = left >= middle or (right < end and keys[order[right]] < keys[order[left]])
                merged[n], left, right = order[right if later else left], left + (not later), right + later
        order, merged, width = merged, order, 2 * width
    return order


@stage
def nth_largest(values: Floats, count: int) -> float:
    """The `count`-th largest value, from 1, by quickselect. Its loops avoid branches, which mispredict."""
    left, size, turn = values.copy(), len(values), 0
    while True:
        turn += 1
        a, b, c = left[turn * 7919 % size], left[turn * 104_729 % size], left[size // 2]
        pivot, above, equal = max(min(a, b), min(max(a, b), c)), 0, 0
        for n in range(size):
            above, equal = above + (left[n] > pivot), equal + (left[n] == pivot)
        if above < count <= above + equal or np.isnan(pivot):
            return float(pivot)
        side, kept = 1.0 if count <= above else -1.0, 0
        for n in range(size):
            value = left[np.uint64(kept)] = left[n]
            kept += side * value > side * pivot
        if not kept:  # only NaN was left
            return float(pivot)
        size, count = kept, count if count <= above else count - above - equal
