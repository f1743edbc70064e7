"""Which promises fit: a `min_rate`, a flow's `min_share`, and a `deadline_ms`.

Each claims airtime: the rate that it is for, over what the arm's airtime has been earning. In every slot the
claims are admitted by priority, and then from the least up, while they fit in the cell and in their slice. A
deadline must also cost no more than a few fair parts, with those of its user's other flows. The others are
*unfit*, and have no precedence.

That takes some tens of ms, and so protects the other arms. But it may be only a fade, so an unfit floor's
debt runs on. A promise that is unfit for most of a second is *suspended*, until it has fitted for a second or
two. Once set aside it is judged more strictly, so that one on the margin stays aside.
"""

from typing import Final

import numpy as np

from slotwise_solver.base.arrays import Floats, Ints
from slotwise_solver.base.jit import leaf, stage
from slotwise_solver.base.records import Rows
from slotwise_solver.base.sorting import stable_order
from slotwise_solver.cells.cell import Cell
from slotwise_solver.cells.flows import deadline_of
from slotwise_solver.cells.roster import Cohort
from slotwise_solver.cells.slices import part_of_capacity
from slotwise_solver.promises.promise import Quantity
from slotwise_solver.step.guard import constants as c
from slotwise_solver.step.guard.loads import cost_now, is_faded, reach, set_aside, usual_cost, usual_worth
from slotwise_solver.step.situation import Arrays, toward
from slotwise_solver.step.state import DEADLINE, MIN_RATE, MIN_SHARE, Admission, Claims

SUSPENSIBLE: Final = ("min_rate", "min_share", "deadline_ms")

_REWARD = int(Quantity.REWARD)


def claims_of(cell: Cell, guarded: bool, deadlines: bool) -> Rows[Claims]:
    """Empty if no arm has a promise that could be suspended."""

    def promised(name: str, of_flows: bool | None = None) -> Floats:
        return (
            cell.per_arm(lambda c: c.promised.get(name, 0) * (of_flows in (None, c.model.kind.is_flow)))
            * guarded
        )

    def waits(cohort: Cohort) -> float:
        return 1 / (cohort.promised.get("max_wait", np.inf) + 1)

    rates, shares = promised("min_rate"), promised("min_share", of_flows=True)
    due = np.nan_to_num(cell.per_arm(deadline_of)) / (cell.spec.slot_ms or 1.0) * deadlines
    if not (rates.any() or shares.any() or due.any()):
        return Claims.zeros(0)
    parts = cell.per_arm(lambda cohort: part_of_capacity(cell, cohort))
    return Claims.of(
        min_rate=rates,
        min_share=shares,
        deadline=due,
        reserved=parts * np.maximum(promised("min_share", of_flows=False), cell.per_arm(waits) * guarded),
        part=parts,
        reach=parts * np.minimum(cell.per_arm(cell.units), cell.access.allowed @ cell.access.capacities),
        priority=cell.per_arm(lambda cohort: cohort.terms.priority),
        slice=cell.slices.members["slice"] if cell.slices else -1,
    )


@stage
def review(s: Arrays, run: int) -> None:
    claims, loads, admissions, supply = s.claims, s.loads[run], s.admissions[run], 1 - s.clock[run].shortage
    held, taken, floors, caps = _reserved(s, run, supply)
    spent = np.zeros(len(claims))  # on deadlines, by user
    total, behind, (active, ordinary) = 0.0, _any_behind(s, run), _rivals(s, run)
    for k in range(len(taken)):
        total += max(taken[k], floors[k])
    step = min(max(s.clock[run].passed, 1) / s.settings[0].second, c.LONGEST_STEP)
    for item in _in_order(s, run, supply):
        n, kind = item // 3, item % 3
        own, load, promise, k = claims[n], loads[n], admissions[n, kind], claims[n].slice
        aside, user = set_aside(promise), s.users[n].first
        cost, usual = cost_now(own, load, kind, promise, supply), usual_cost(own, load, kind, promise, supply)
        spare = supply * (1 + 1e-6 if aside else c.OVERBOOKED) - total + max(floors[k] - taken[k], 0.0)
        room = min(
            held[n] + max(min(spare, caps[k] - taken[k]), 0.0), reach(own, load) * supply * c.OVERBOOKED
        )
        if kind == DEADLINE:
            fair = max(supply / active[-1], floors[k] / active[k])
            most = held[n] + own.priority * max(c.FAIR_PARTS * fair, c.ORDINARY_PARTS * ordinary)
            most = max(most - spent[user], held[n])
            leeway = 1.0 if aside else c.LEEWAY
            fits = (
                cost <= room * leeway and load.airtime <= most * leeway and not _is_swamped(s, run, n, room)
            )
            room = min(room, most)
            fits, cost = fits and (cost if aside else usual) <= room, min(cost, room)
        else:
            fits = cost <= room or not (aside or behind or is_faded(load, promise))
        if fits and cost > held[n]:
            more = cost - held[n]
            total += max(taken[k] + more, floors[k]) - max(taken[k], floors[k])
            held[n], taken[k] = cost, taken[k] + more
            spent[user] += more * (kind == DEADLINE)
        suspended, lapses = promise.suspended, not (fits or aside) and promise.unfit_part < c.TRUSTED
        _mark(promise, fits, step * (c.HASTE if not fits and usual > c.HOPELESS * room else 1.0))
        if len(s.earnings) and (promise.suspended > suspended or (lapses and kind == DEADLINE)):
            s.earnings[run][user].restart = 1  # what its precedence brought it is not held against it


@leaf
def _mark(promise: Admission, fits: bool, step: float) -> None:
    """`step` is in seconds. One that was suspended again and again has to fit for longer."""
    promise.unfit = not fits
    promise.unfit_part = min(toward(promise.unfit_part, not fits, step / c.UNFIT), c.MOST_UNFIT)
    if promise.suspended:
        promise.suspended = promise.unfit_part > c.RESUME_AT / promise.suspensions**2
    elif promise.unfit_part > c.SUSPEND_AT:
        promise.suspended, promise.suspensions = 1, min(promise.suspensions + 1, c.MOST_SUSPENSIONS)
    else:
        promise.suspensions = toward(promise.suspensions, 0.0, step / c.SUSPENSIONS)


@stage
def _in_order(s: Arrays, run: int, supply: float) -> Ints:
    """The promises, each as 3 x its arm + its kind.

    One that is set aside has to be clearly cheaper to displace another. Of those that are suspended, the
    nearest to its return gains a lead: else two like ones would fit in turns, and neither would come back.
    """
    claims, loads, admissions, count = s.claims, s.loads[run], s.admissions[run], 0
    items, keys = np.empty(3 * len(claims), np.int64), np.empty(3 * len(claims))
    nearest = c.MOST_UNFIT
    for n in range(len(claims)):
        for kind in range(3):
            if admissions[n, kind].suspended:
                nearest = min(nearest, admissions[n, kind].unfit_part)
    for n in range(len(claims)):
        own = claims[n]
        for kind in range(3):
            promise = admissions[n, kind]
            if own.min_rate if kind == MIN_RATE else own.min_share if kind == MIN_SHARE else own.deadline:
                cost = cost_now(own, loads[n], kind, promise, supply)
                if set_aside(promise):
                    cost *= c.INCUMBENT + c.WANDERING * loads[n].level_drift
                if promise.suspended:
                    cost *= 1 + c.LEAD * (promise.unfit_part - nearest)
                items[count], keys[count], count = 3 * n + kind, cost, count + 1
            else:
                promise.unfit, promise.unfit_part, promise.suspended, promise.suspensions = 0, 0.0, 0, 0.0
    by_cost = stable_order(keys[:count])
    for place in range(count):
        by_cost[place] = items[by_cost[place]]
        keys[place] = -claims[by_cost[place] // 3].priority
    order = stable_order(keys[:count])
    for place in range(count):
        order[place] = by_cost[order[place]]
    return order


@stage
def _is_swamped(s: Arrays, run: int, n: int, room: float) -> bool:
    """Without a delay, or with one past the deadline, drops may hide arrivals. The queue must be short."""
    demand, own, load = s.demands[run][n], s.claims[n], s.loads[run][n]
    if not s.queues[run][n].queued:
        return set_aside(s.admissions[run, n, DEADLINE]) and load.busy > 0.9
    unsure = demand.guessed or demand.delay > own.deadline * s.settings[0].slot_ms
    return unsure and np.inf > demand.need > usual_worth(own, load) * room * own.deadline


@stage
def _reserved(s: Arrays, run: int, supply: float) -> tuple[Floats, Floats, Floats, Floats]:
    """The airtime that is spoken for, by arm and by slice, and the slices' floors and caps.

    The last slice holds the arms that have none.
    """
    claims, loads, slices = s.claims, s.loads[run], s.slice_terms.shape[1] * s.settings[0].guarded
    size = s.slice_terms.shape[1] + 1
    held, taken, floors, caps = np.zeros(len(claims)), np.zeros(size), np.zeros(size), np.full(size, np.inf)
    for n in range(len(claims)):
        held[n] = claims[n].reserved * min(loads[n].busy, 1.0)
        taken[claims[n].slice] += held[n]
        floors[claims[n].slice] += loads[n].busy * claims[n].reach + loads[n].airtime
    for k in range(size):
        least, most = (
            (-s.slice_terms[0][k].budget, s.slice_terms[1][k].budget) if k < slices else (0.0, np.nan)
        )
        floors[k] = min(floors[k], least * supply) if least > 0 else 0.0
        floors[k] = max(floors[k], s.dedicated[k] * supply if k < len(s.dedicated) else 0.0)
        caps[k] = most * supply * c.OVERBOOKED if most >= 0 else np.inf
    return held, taken, floors, caps


@stage
def _rivals(s: Arrays, run: int) -> tuple[Floats, float]:
    """The active users' priorities, by slice and last in all, and the least airtime of a full buffer."""
    claims, loads = s.claims, s.loads[run]
    active, ordinary = np.full(s.slice_terms.shape[1] + 1, 1e-100), np.inf
    counted, airtime = np.zeros(len(claims), np.bool_), np.zeros(len(claims))
    for n in range(len(claims)):
        airtime[s.users[n].first] += loads[n].airtime
    for n in range(len(claims)):
        own, user, priority = claims[n], s.users[n].first, s.users[n].user_priority
        if loads[n].unseen < s.settings[0].second and loads[n].level_slots and not counted[user]:
            active[-1], counted[user] = active[-1] + priority, True
            active[own.slice] += priority * (own.slice >= 0)
        if loads[n].busy > 0.5 and (not own.deadline or set_aside(s.admissions[run, n, DEADLINE])):
            ordinary = min(ordinary, airtime[user] / priority)
    return active, ordinary


@stage
def _any_behind(s: Arrays, run: int) -> bool:
    for kind in range(len(s.debt_terms)):
        terms, accounts, gains = s.debt_terms[kind], s.debts[kind, run], s.gains[kind]
        which = MIN_RATE if gains.quantity == _REWARD else MIN_SHARE
        for n in range(len(terms) * (gains.sign < 0)):
            late = accounts[n].debt > -terms[n].budget * c.BEHIND * s.settings[0].second > 0
            if late and not set_aside(s.admissions[run, n, which]):
                return True
    return False
