"""The best few arms, for one resource without a weight budget."""

import numpy as np

from slotwise_solver.base.arrays import Floats, Ints
from slotwise_solver.base.jit import kernel

_TIE = 1e-10  # scores this close, relative to their size, differ only by rounding


def top(scores: Floats, seniority: Floats, count: int) -> Ints:
    """[..., N]: 1 for the `count` arms that score highest, the more senior first on a tie.

    Minus infinity bars an arm.
    """
    size = scores.shape[-1]
    if not 0 < count < size:
        return (scores > -np.inf) * np.int64(count > 0)
    ranked, actions = scores.copy(), np.empty(scores.shape, np.int64)
    ranked.partition(size - count)
    admit(actions.ravel(), scores.ravel(), ranked[..., size - count].flatten(), seniority.ravel(), count)
    return actions


@kernel
def lowest_of_best(scores: Floats, count: int) -> float:
    """By selection, with no branch on a score: the processor would guess half of them wrong."""
    left, size, turn = scores.copy(), len(scores), 0
    while True:
        turn += 1
        a, b, c = left[turn * 7919 % size], left[turn * 104_729 % size], left[size // 2]
        pivot, above, level = max(min(a, b), min(max(a, b), c)), 0, 0
        for n in range(size):
            above, level = above + (left[n] > pivot), level + (left[n] == pivot)
        if above < count <= above + level or np.isnan(pivot):
            return float(pivot)
        side, kept = 1.0 if count <= above else -1.0, 0
        for n in range(size):
            score = left[np.uint64(kept)] = left[n]
            kept += side * score > side * pivot
        if not kept:  # only NaN was left
            return float(pivot)
        size, count = kept, count if count <= above else count - above - level


@kernel
def admit(actions: Ints, scores: Floats, lasts: Floats, seniority: Floats, count: int) -> None:
    """`lasts` has each run's last score that gets in."""
    size = len(scores) // len(lasts)
    tied = np.empty(size, np.int64)
    for start in range(0, len(scores), size):
        last, room, ties = max(lasts[start // size], -1e300), count, 0
        for n in range(start, start + size):
            lead = scores[n] - last
            actions[n] = lead > _TIE * abs(last)
            room -= actions[n]
            if abs(lead) <= _TIE * abs(last):
                tied[ties], ties = n, ties + 1
        _seniors_first(tied[:ties], seniority, room)
        for n in tied[: min(room, ties)]:
            actions[n] = 1


@kernel
def _seniors_first(arms: Ints, seniority: Floats, count: int) -> None:
    """Reorder `arms` so that the `count` most senior lead, by Hoare's selection."""
    low, high = 0, len(arms) - 1
    while low < count <= high:
        pivot, left, right = seniority[arms[(low + high) // 2]], low, high
        while left <= right:
            while seniority[arms[left]] > pivot:
                left += 1
            while seniority[arms[right]] < pivot:
                right -= 1
            if left <= right:
                arms[left], arms[right] = arms[right], arms[left]
                left, right = left + 1, right - 1
        low, high = (low, right) if count <= right else (left, high)
