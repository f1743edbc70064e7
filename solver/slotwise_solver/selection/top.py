"""The best few arms, for one resource without a weight budget."""

import numpy as np

from slotwise_solver.arrays import Bools, Floats, Ints, by_run
from slotwise_solver.jit import kernel

_TIE = 1e-10  # scores this close, relative to their size, differ only by rounding
_INELIGIBLE = -1e300


def top(scores: Floats, eligible: Bools, seniority: Floats, count: int) -> Ints:
    """[..., N]: 1 for the `count` eligible arms that score highest, the more senior first on a tie."""
    spare = scores.shape[-1] - count
    if spare <= 0 or count == 0:
        return eligible * np.int64(count > 0)
    scores = by_run(np.where(eligible, scores, _INELIGIBLE))
    ranked = scores.copy()
    ranked.partition(spare)
    return _admit(scores, ranked, by_run(seniority), count).reshape(eligible.shape)


@kernel
def _admit(scores: Floats, ranked: Floats, seniority: Floats, count: int) -> Ints:
    """Each row of `ranked` has the last score that gets in at its sorted place."""
    runs, size = scores.shape
    actions, tied = np.empty((runs, size), np.int64), np.empty(size, np.int64)
    for run in range(runs):
        last, room, ties = ranked[run, size - count], count, 0
        for n in range(size):
            lead = scores[run, n] - last
            actions[run, n] = lead > _TIE * abs(last)
            room -= actions[run, n]
            if abs(lead) <= _TIE * abs(last) and last > _INELIGIBLE:
                tied[ties], ties = n, ties + 1
        _seniors_first(tied[:ties], seniority[run], room)
        for n in tied[: min(room, ties)]:
            actions[run, n] = 1
    return actions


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
