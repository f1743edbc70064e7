"""The hard limits: who must be served now, if nobody is to miss a deadline later.

A longest wait, and the bounds on how far a share may lag, each give an arm a deadline for its next service
and a period for those after it. Let need(h) be the capacity that all deadlines within h slots take. Whatever
of that does not fit in the h - 1 slots after this one has to be served now, earliest deadline first. So each
arm is served as late as is safe, unless its scores win before.

Service before it is due also brings a wait's next deadline nearer. One service in every half of the longest
gap is safe wherever in that half it falls, so such a period keeps every wait while the waits need at most
half of the capacity. An absent arm may be back in any slot, and keeps its place.
"""

from typing import NamedTuple

import numpy as np

from slotwise_solver.base.arrays import Bools, Floats, Ints
from slotwise_solver.base.jit import kernel
from slotwise_solver.cells.cell import Cell

_WAITS_FIRST = 8.0


class Deadlines(NamedTuple):
    """Arrays [N].

    Attributes:
        tempting: 1 / gaps, but 0 for a flow, which a price would give many units; None without waits.
        gaps: The longest wait plus 1; infinity for none.
        sizes: The part of a slot that one service takes. Any arms whose sizes add up to 1 fit together.
        horizon: No deadline that is further off can bind.
    """

    tempting: Floats | None
    gaps: Floats
    wait_periods: Floats
    share_periods: Floats
    sizes: Floats
    horizon: int

    @classmethod
    def of(cls, cell: Cell) -> "Deadlines | None":
        owed = {p.promise.floor: p.values for p in cell.promises if p.promise.owes_service}
        if not owed:
            return None
        gaps = np.nan_to_num(owed.get(False, np.full(len(cell.ids), np.nan)), nan=np.inf) + 1
        single = cell.per_arm(lambda cohort: not cohort.model.kind.is_flow)
        shares = np.nan_to_num(owed.get(True, np.zeros(len(cell.ids)))) * (
            single + (cell.spec.total_capacity == 1) > 0
        )
        places = cell.access.allowed @ cell.access.capacities
        if cell.spec.weight_budget is not None:
            places = np.minimum(places, np.floor(cell.spec.weight_budget / cell.access.weights + 1e-9))
        sizes = (places > 0) * ((gaps < np.inf) | (shares > 0)) / np.maximum(places, 1)
        # Past half of the capacity there is no safe period, and the shortest that fits is the next best.
        spare = 1 - float(sizes @ (shares * (shares > 1 / gaps)))
        part = min(float(sizes @ (1 / gaps)) / max(spare, 1e-9), 1.0)
        wait_periods = np.floor((gaps + 1) / 2) if part <= 0.5 + 1e-9 else np.maximum(gaps * part, 1)
        tempting = single / gaps if False in owed else None
        with np.errstate(divide="ignore"):
            return cls(tempting, gaps, wait_periods, 1 / shares, sizes, int(4 * sizes.sum()) + 4)


@kernel
def press(
    urgency: Floats,
    share_due: Floats,
    waits: Ints,
    usable: Bools,
    gaps: Floats,
    wait_periods: Floats,
    share_periods: Floats,
    sizes: Floats,
    horizon: int,
) -> None:
    """Set `urgency` [..., N] over 1 for the arms that must be served, and higher for the more pressing."""
    size = len(sizes)
    for start in range(0, urgency.size, size):
        near, count, bulk = np.empty(size, np.int64), 0, 0.0
        for n in range(size):
            if min(share_due.flat[start + n], gaps[n] - waits.flat[start + n]) <= horizon and sizes[n] > 0:
                near[count], count, bulk = n, count + 1, bulk + sizes[n]
        if not count:
            continue
        last = min(int(4 * bulk) + 4, horizon)
        need, due = np.zeros(last + 1), np.empty(count)
        for j, n in enumerate(near[:count]):
            by_share, by_wait = max(share_due.flat[start + n], 1), max(gaps[n] - waits.flat[start + n], 1)
            # Serving a wait early, before its present period has begun, would relieve nobody.
            due[j] = min(by_share, by_wait if by_wait <= gaps[n] + 1 - wait_periods[n] else np.inf)
            while min(by_share, by_wait) <= last:
                need[int(min(by_share, by_wait))] += sizes[n]
                by_share, by_wait = by_share + share_periods[n], by_wait + wait_periods[n]
        need = np.cumsum(need) - np.arange(-1, last)
        for h in range(last - 1, 0, -1):
            need[h] = max(need[h], need[h + 1])
        if need[1] <= 1e-9:
            continue
        taken = 0.0
        for j in np.argsort(due, kind="mergesort"):
            n = near[j]
            if due[j] > last or (due[j] > 1 and taken >= min(need[int(due[j])], 1.0) - 1e-9):
                break
            if usable.flat[start + n]:
                last_chance = gaps[n] - waits.flat[start + n] <= 1
                urgency.flat[start + n] = (1 + 1 / due[j]) * (_WAITS_FIRST if last_chance else 1.0)
                taken += sizes[n]
