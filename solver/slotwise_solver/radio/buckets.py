"""Floors and caps are token buckets, which fill by the clock: those of flows, of users and of slices.

A floor's *debt* is what was promised less what came. It grows only while there is data, and a flow whose
queue was emptied is owed nothing. A cap's *excess* is what came less what it allows, and it limits the grant.
Shares are of the capacity that was offered. A window under a second makes all buckets shallower in step.
"""

import numpy as np

from slotwise_solver.core.jit import leaf, stage
from slotwise_solver.core.sorting import stable_order
from slotwise_solver.radio.records import MIN_RATE, MIN_SHARE, Radio, awake


@leaf
def second(radio: Radio) -> float:
    """The slots that a second of a bucket's depth stands for."""
    return min(radio.cell.window_s, 1.0) / radio.cell.tick_s


@leaf
def behind_s(radio: Radio, n: int, kind: int) -> float:
    """How far a floor is behind, in seconds' worth of it. It is negative for one that has credit."""
    terms, buckets = radio.terms[n], radio.buckets[n]
    behind = buckets.rate_debt / terms.min_rate if kind == MIN_RATE else buckets.share_debt / terms.min_share
    return behind / second(radio)


@leaf
def wanted_more(radio: Radio, n: int) -> bool:
    """Whether the last slot left the arm with data that its limits would have let it send."""
    last = radio.services[n]
    return last.available and not last.drained and last.units < radio.last_bids[n].room * (1 - 1e-9)


@stage
def enter(radio: Radio) -> None:
    """Enter the last slot in all the buckets."""
    p, slot, size = radio.parameters, radio.slot, len(radio.slices)
    by_slice, hungry = np.zeros(size), np.zeros(size, np.bool_)
    for n in awake(radio):
        terms, buckets, last, demand = radio.terms[n], radio.buckets[n], radio.services[n], radio.demands[n]
        airtime = (last.units + last.idle_units) * terms.unit_airtime
        radio.users[n].delivered = 0.0
        radio.users[terms.user].delivered += last.delivered * (terms.user_max_rate < np.inf)
        by_slice[terms.slice] += airtime
        hungry[terms.slice] |= wanted_more(radio, n)
        if not terms.is_flow:
            continue
        margin = p.rate_margin if terms.min_rate and behind_s(radio, n, MIN_RATE) < p.behind_s else 0.0
        due = terms.min_rate * (1 + margin) * slot.passed * last.available
        whole_slot = radio.standings[n].usual * radio.cell.units
        buckets.rate_debt = _floor(
            radio, buckets.rate_debt + due - last.delivered, terms.min_rate, whole_slot
        )
        due = terms.min_share * slot.offered * (radio.last_bids[n].room > 0)
        buckets.share_debt = _floor(radio, buckets.share_debt + due - airtime, terms.min_share, 1.0)
        if last.drained or _given_up(radio, n, MIN_RATE):
            buckets.rate_debt = min(buckets.rate_debt, 0.0)
        if last.drained or _given_up(radio, n, MIN_SHARE):
            buckets.share_debt = min(buckets.share_debt, 0.0)
        buckets.rate_excess = _cap(radio, buckets.rate_excess + last.delivered, terms.max_rate, demand.passed)
        used = last.units * terms.unit_airtime
        offered = slot.offered * demand.stride
        buckets.share_excess = _cap(radio, buckets.share_excess + used, terms.max_share, offered)

    for n in awake(radio):
        buckets, passed = radio.buckets[n], radio.demands[n].passed
        buckets.user_excess = _cap(
            radio, buckets.user_excess + radio.users[n].delivered, radio.terms[n].cap_of_user, passed
        )

    for k in range(len(radio.slice_buckets)):
        limits, own = radio.slices[k], radio.slice_buckets[k]
        debt = _floor(radio, own.floor_debt + limits.floor * slot.offered - by_slice[k], limits.floor, 1.0)
        own.floor_debt = debt if hungry[k] else min(debt, max(own.floor_debt, 0.0))
        own.cap_excess = _cap(radio, own.cap_excess + by_slice[k], limits.cap, slot.offered)


@leaf
def _given_up(radio: Radio, n: int, kind: int) -> bool:
    promise = radio.admissions[n, kind]
    return bool(promise.suspended and promise.barred_s)


@leaf
def _floor(radio: Radio, debt: float, floor: float, whole_slot: float) -> float:
    """The debt within its bounds. Credit may always hold one whole slot, since a grant may be that large."""
    if not floor:
        return 0.0
    p, each_second = radio.parameters, floor * second(radio)
    return min(max(debt, -max(p.credit_s * each_second, whole_slot)), p.most_owed_s * each_second)


@leaf
def _cap(radio: Radio, excess: float, cap: float, slots: float) -> float:
    """The excess after so many slots."""
    if not 0 < cap < np.inf:
        return 0.0
    return max(excess - cap * slots, -radio.parameters.cap_s * cap * second(radio))


@leaf
def apply_own_caps(radio: Radio) -> None:
    """Fill in the amount that each flow is `allowed`."""
    for n in awake(radio):
        terms, buckets = radio.terms[n], radio.buckets[n]
        units = (terms.max_share - buckets.share_excess) / terms.unit_airtime
        tokens = min(terms.max_rate - buckets.rate_excess, units * max(radio.demands[n].best_rate, 1e-300))
        radio.standings[n].allowed = _in_whole_units(radio, n, tokens) if radio.standings[n].competes else 0.0


@stage
def apply_user_caps(radio: Radio) -> None:
    """A user's tokens go first to its admitted deadlines, the shortest queue first, and then by turns."""
    flows, keys, count = np.empty(radio.slot.awake, np.int64), np.empty(radio.slot.awake), 0
    for n in awake(radio):
        radio.users[n].tokens = radio.terms[n].cap_of_user - radio.buckets[n].user_excess
        if radio.terms[n].user_max_rate < np.inf and radio.standings[n].allowed:
            first = radio.standings[n].on_deadline
            keys[count] = -1 / (radio.demands[n].need + 1e-100) if first else radio.averages[n].lead_s
            flows[count], count = n, count + 1
    for place in stable_order(keys[:count]):
        n = flows[place]
        user, demand, standing = radio.users[radio.terms[n].user], radio.demands[n], radio.standings[n]
        standing.allowed = min(standing.allowed, _in_whole_units(radio, n, user.tokens))
        most = demand.best_rate * radio.slot.part * min(demand.max_units, radio.slot.units)
        user.tokens -= min(demand.need, standing.allowed, most)


@leaf
def _in_whole_units(radio: Radio, n: int, tokens: float) -> float:
    """A bucket with any token allows one whole unit."""
    return max(tokens, radio.demands[n].best_rate * radio.slot.part) if tokens > 0 else 0.0


@leaf
def slice_room(radio: Radio, k: int) -> float:
    """The units that a slice's cap allows in this slot."""
    if radio.slices[k].cap == np.inf:
        return radio.slot.units
    airtime = radio.slices[k].cap - radio.slice_buckets[k].cap_excess
    return float(
        min(max(np.ceil(airtime * radio.cell.units / radio.slot.part - 1e-9), 0.0), radio.slot.units)
    )
