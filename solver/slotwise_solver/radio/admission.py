"""Which promises are admitted. Only those make claims, and the others' flows go on as ordinary ones.

A promise *needs* airtime: its rate or its load, over the flow's usual rate times the part that arrives. In a
fade the present rate stands in for the usual one. Promises are admitted by priority and then by least need,
while they fit in the cell, in their slice and in what the flow can reach. A deadline must also fit in the
grants, and beyond its flow's floors in its user's `allowance`.
"""

from typing import NamedTuple

import numpy as np

from slotwise_solver.core.arrays import Floats, Ints
from slotwise_solver.core.jit import kernel, leaf, stage
from slotwise_solver.core.sorting import stable_order
from slotwise_solver.radio import allowance, buckets, catching_up
from slotwise_solver.radio.parameters import Parameters
from slotwise_solver.radio.records import (
    DEADLINE,
    MIN_RATE,
    MIN_SHARE,
    NO_CAUSE,
    NO_GRANTS,
    NO_ROOM,
    NOT_KEPT,
    OUT_OF_REACH,
    TOO_DEAR,
    Admission,
    Radio,
    awake,
)


class _Booked(NamedTuple):
    """The airtime that is spoken for, by slice."""

    by_slice: Floats
    floors: Floats  # What each slice's floor keeps from the other slices, as far as its arms have data.


class _Cost(NamedTuple):
    """What admitting a promise would take. Only a deadline takes grants and an allowance."""

    need: float  # Its airtime.
    more: float  # The part of that which the arm's other promises have not booked yet.
    grants: float  # In a slot.
    allowance: float  # The airtime that counts against its user's allowance.


@kernel
def review(radio: Radio) -> None:
    """Admit the promises anew, and mark the flows whose deadlines are admitted in `standings`."""
    p, supply = radio.parameters, radio.slot.supply
    for n in awake(radio):
        _find_needs(radio, n)
        radio.users[n].spent = 0.0
    allowance.of_deadlines(radio)
    booked, grants, worst_behind_s = _reserved(radio), radio.cell.max_grants * supply, 0.0

    for place, item in enumerate(_in_order(radio)):
        n, kind = item // 3, item % 3
        terms, promise, standing = radio.terms[n], radio.admissions[n, kind], radio.standings[n]
        room = supply * _overbooking(radio, n, kind, worst_behind_s)
        cost = _cost(radio, n, kind, radio.needs[n, kind].airtime)
        obstacle = _obstacle(radio, booked, n, kind, cost, room, grants)
        _bar(promise, not obstacle, radio.demands[n].step_s, p)
        _lapse(radio, n, kind, obstacle)
        admitted = not promise.barred_s
        if kind == DEADLINE:
            standing.on_deadline, standing.place = admitted, place
            if not admitted and catching_up.is_wanted(radio, n):
                cost = _cost(radio, n, kind, catching_up.need(radio, n))
                admitted = standing.catches_up = not _obstacle(radio, booked, n, kind, cost, room, grants)
        elif admitted:
            worst_behind_s = max(worst_behind_s, buckets.behind_s(radio, n, kind))
        if admitted:
            standing.booked += cost.more
            booked.by_slice[terms.slice] += cost.more
            radio.users[terms.user].spent += cost.allowance
            grants -= cost.grants


@leaf
def _cost(radio: Radio, n: int, kind: int, need: float) -> _Cost:
    booked = radio.standings[n].booked
    if kind != DEADLINE:
        return _Cost(need, max(need - booked, 0.0), 0.0, 0.0)
    grants = radio.traffic[n].backlogged / (radio.terms[n].deadline + 1)  # One within each deadline.
    spent = max(_usual_need(radio, n, need) - booked, grants / radio.cell.max_grants)
    return _Cost(need, max(need - booked, 0.0), grants, spent)


@leaf
def _obstacle(
    radio: Radio, booked: _Booked, n: int, kind: int, cost: _Cost, room: float, grants: float
) -> int:
    """Why the promise does not fit in `room` times the capacity and in the `grants` that are left, if so."""
    standing = radio.standings[n]
    if not cost.need <= standing.reach * room:
        return OUT_OF_REACH
    if cost.more and not _has_room(radio, booked, n, cost.more, room):
        return NO_ROOM
    if kind != DEADLINE:
        return NO_CAUSE
    if not cost.grants <= grants:
        return NO_GRANTS
    allowed = standing.allowance * _incumbency(radio, n, kind) - radio.users[radio.terms[n].user].spent
    return NO_CAUSE if cost.allowance <= allowed else TOO_DEAR


@leaf
def _has_fallen(radio: Radio, n: int) -> bool:
    """In a fade, and for a while after a lasting one, the usual rate and the spread are no guide."""
    return radio.standings[n].faded or radio.channels[n].fallen_s > 0


@leaf
def _overbooking(radio: Radio, n: int, kind: int, worst_behind_s: float) -> float:
    """A factor on the capacity. A floor may count on being served at its peaks, by exp(peak x spread).

    That shrinks to 1 as any floor that was admitted before it falls behind. It is 1 for a flow that
    has fallen, and during a suspension.
    """
    p, standing = radio.parameters, radio.standings[n]
    trust = min(max((p.most_owed_s - worst_behind_s) / (p.most_owed_s - p.behind_s), 0.0), 1.0)
    if kind == DEADLINE or _has_fallen(radio, n) or radio.admissions[n, kind].suspended:
        trust = 0.0
    return float(np.exp(p.peak * min(standing.spread, p.widest_spread) * trust)) * (1 + 1e-6)


@leaf
def _is_failing(radio: Radio, n: int, kind: int) -> bool:
    """Whether the promise is out, or is not being kept in spite of its claims.

    A flow's floor that is out may still be kept by its fair part. It then fails only once it is behind.
    """
    p, traffic, promise = radio.parameters, radio.traffic[n], radio.admissions[n, kind]
    if kind == DEADLINE:
        return bool(promise.barred_s or traffic.missed_load > p.most_missed * traffic.offered_load + 1e-9)
    if not radio.terms[n].is_flow or (promise.barred_s and promise.suspended):
        return bool(promise.barred_s)
    return buckets.behind_s(radio, n, kind) > (0.0 if promise.barred_s else p.most_owed_s - p.behind_s)


@leaf
def _find_needs(radio: Radio, n: int) -> None:
    """Fill in the arm's `needs`, `whole_cell`, `reach` and `demand`.

    A floor needs no more than the flow has data for. Drops can hide a deadline's load, so it needs
    max(load, mean queue / deadline) / the whole cell's rate, and at least what it has lately claimed.
    """
    terms, traffic, standing, demand = radio.terms[n], radio.traffic[n], radio.standings[n], radio.demands[n]
    rate = standing.present if standing.faded else standing.usual
    standing.whole_cell = whole_cell = max(rate * standing.capacity_gain / terms.unit_airtime, 1e-100)
    needs = radio.needs[n]
    supply, capped_at = max(radio.slot.supply, 1e-100), min(terms.max_rate, terms.user_max_rate)
    reach = min(terms.reach * (1 - traffic.narrowed), terms.max_share, capped_at / whole_cell / supply)

    # The last trace of a queue that was emptied long ago is no data.
    backlogged = traffic.backlogged if traffic.backlogged > 0.01 else 0.0
    # A floor lives on the arithmetic mean of the rates, which is exp(s^2 / 2) times the geometric one.
    mean = whole_cell * (standing.present / rate if _has_fallen(radio, n) and rate else 1.0) + 1e-100
    mean *= np.exp(min(standing.spread, radio.parameters.widest_spread) ** 2 / 2)
    for kind, whole in ((MIN_RATE, terms.min_rate / mean), (MIN_SHARE, terms.min_share * supply)):
        needs[kind].airtime = min(whole, backlogged * whole + traffic.claimed_airtime)
    needs[DEADLINE].airtime = 0.0
    if terms.deadline:
        load = max(traffic.offered_load, traffic.mean_backlog / terms.deadline)
        late = demand.available and demand.delay > terms.deadline * radio.cell.slot_ms * radio.parameters.aim
        unknown_and_late = late and demand.need == np.inf
        needs[DEADLINE].airtime = max(
            load / whole_cell, traffic.claimed_airtime, backlogged * unknown_and_late
        )

    reachable = traffic.away_s < radio.parameters.load_s
    wanted = (
        needs[DEADLINE].airtime if terms.deadline and demand.need < np.inf else backlogged * reach * supply
    )
    standing.reach, standing.demand = (
        reach,
        min(max(wanted, traffic.claimed_airtime), reach * supply) * reachable,
    )


@leaf
def _usual_need(radio: Radio, n: int, need: float) -> float:
    """A fade does not count against an admitted deadline's allowance, but the airtime that it takes does."""
    standing = radio.standings[n]
    if not standing.faded or radio.admissions[n, DEADLINE].barred_s:
        return need
    return max(need * standing.present / standing.usual, radio.traffic[n].claimed_airtime)


@stage
def _reserved(radio: Radio) -> _Booked:
    """Before any promise is admitted: those that are never suspended, and the slices' floors."""
    size, supply = len(radio.slices), radio.slot.supply
    booked = _Booked(np.zeros(size), np.zeros(size))
    for n in awake(radio):
        terms, standing = radio.terms[n], radio.standings[n]
        standing.booked = terms.reserved * radio.traffic[n].backlogged
        booked.by_slice[terms.slice] += standing.booked
        booked.floors[terms.slice] += standing.demand
    for k in range(size):
        limits = radio.slices[k]
        booked.floors[k] = max(min(booked.floors[k], limits.floor * supply), limits.dedicated * supply)
    return booked


@leaf
def _has_room(radio: Radio, booked: _Booked, n: int, more: float, room: float) -> bool:
    """Whether the arm's slice, and the cell, can have so much more airtime booked."""
    k, total = radio.terms[n].slice, 0.0
    for other in range(len(radio.slices)):
        total += max(booked.by_slice[other], booked.floors[other])
    beyond_floor = max(booked.by_slice[k] + more, booked.floors[k]) - max(
        booked.by_slice[k], booked.floors[k]
    )
    within_cap = not booked.by_slice[k] + more > radio.slices[k].cap * room
    return bool(within_cap and (not beyond_floor or total + beyond_floor <= room))


@leaf
def _incumbency(radio: Radio, n: int, kind: int) -> float:
    """The factor `incumbent` for an admitted promise whose flow has had time to show its load, or 1."""
    settled = radio.traffic[n].age_s >= radio.parameters.load_s
    return radio.parameters.incumbent if settled and not radio.admissions[n, kind].barred_s else 1.0


@stage
def _in_order(radio: Radio) -> Ints:
    """The promises, each as 3 x its arm + its kind. One that an arm does not have is cleared."""
    items, keys, count = np.empty(3 * radio.slot.awake, np.int64), np.empty(3 * radio.slot.awake), 0
    for n in awake(radio):
        terms = radio.terms[n]
        for kind, promised in enumerate((terms.min_rate, terms.min_share, terms.deadline)):
            if promised:
                # On slow fading the usual rate wanders by about a spread, which must not bring a swap.
                doubt = np.exp(radio.standings[n].spread * radio.admissions[n, kind].suspended)
                items[count], keys[count] = (
                    3 * n + kind,
                    radio.needs[n, kind].airtime * doubt / _incumbency(radio, n, kind),
                )
                count += 1
            else:
                promise = radio.admissions[n, kind]
                promise.barred_s, promise.lapse, promise.suspended = 0.0, 0.0, 0
                promise.cause, promise.needed = NO_CAUSE, 0.0
    by_need = stable_order(keys[:count])
    for place in range(count):
        by_need[place] = items[by_need[place]]
        keys[place] = -radio.terms[by_need[place] // 3].priority
    order = stable_order(keys[:count])
    for place in range(count):
        order[place] = by_need[order[place]]
    return order


@leaf
def _bar(promise: Admission, fits: bool, step_s: float, p: Parameters) -> None:
    """A promise comes back once it has fitted for as long as it did not, or for `comeback_s`."""
    if fits:
        promise.barred_s = promise.barred_s - step_s if promise.barred_s > step_s * (1 + 1e-6) else 0.0
    else:
        promise.barred_s = max(min(promise.barred_s + step_s, p.comeback_s), step_s)


@leaf
def _lapse(radio: Radio, n: int, kind: int, obstacle: int) -> None:
    """A promise is shown as suspended from when its lapse has risen to 1 until that is back at 0."""
    p, promise, need, demand = (
        radio.parameters,
        radio.admissions[n, kind],
        radio.needs[n, kind],
        radio.demands[n],
    )
    failing, was_suspended = _is_failing(radio, n, kind), promise.suspended > 0
    lapse = promise.lapse + (demand.step_s / p.suspend_s if failing else -demand.step_s / p.resume_s)
    promise.lapse = min(max(lapse, 0.0), 1.0)
    promise.suspended = promise.lapse >= 1 or (was_suspended and promise.lapse > 0)

    # The operator is told why, and for how long.
    if not promise.lapse:
        promise.cause, promise.needed = NO_CAUSE, 0.0
    elif obstacle or (failing and not promise.barred_s):
        promise.cause = obstacle if obstacle else NOT_KEPT
        promise.needed = min(need.airtime / max(radio.slot.supply, 1e-9), 1e9)
    if promise.suspended:
        promise.suspended_slots = promise.suspended_slots + demand.passed if was_suspended else 0.0
    if was_suspended != (promise.suspended > 0):
        need.turned = radio.slot.news = True
