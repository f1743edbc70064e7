"""What a promise costs in airtime, from running means of the arm's channel, traffic and losses."""

import numpy as np

from slotwise_solver.base.jit import leaf, stage
from slotwise_solver.base.records import Rows
from slotwise_solver.step.guard import constants as c
from slotwise_solver.step.situation import Arrays, Situation, toward
from slotwise_solver.step.state import DEADLINE, MIN_RATE, Admission, Claims, Load, Outcome


@stage
def follow(s: Arrays, run: int) -> None:
    """Enter the last slot, and the levels and arrivals of this one."""
    arms, loads, outcomes = s.arms[run], s.loads[run], s.outcomes[run]
    claims, second = s.claims, s.settings[0].second
    rates, table, allowed, capacities = s.rates, s.effects[0], s.allowed, s.full_capacities
    admissions, passed = s.admissions[run], max(s.clock[run].passed, 1)
    step, each = min(passed, c.LONGEST_STEP * second) / second, 1 / passed
    for n in range(len(claims)):
        arm, load, last = arms[n], loads[n], outcomes[n]
        load.charged = toward(load.charged, last.charged * each, step / c.ARRIVALS)
        load.arrived = toward(load.arrived, last.reward * each, step / c.ARRIVALS)
        load.airtime = toward(
            load.airtime, (last.units + last.blocked) * claims[n].part * each, step / c.LOAD
        )
        load.blocked_time = toward(load.blocked_time, last.blocked * claims[n].part * each, step / c.LOAD)
        load.goodput = toward(load.goodput, last.reward * each, step / c.LOAD)
        load.busy = toward(load.busy, last.available and not last.drained, step / c.BUSY)
        if arm.is_flow:
            offer = s.demands[run][n].arrivals if s.queues[run][n].queued else last.charged
            load.offering = toward(load.offering, offer * each, step / c.LOAD)
        load.unseen += passed
        if not arm.available:
            continue
        if arm.is_flow and claims[n].reach:
            narrowed = max(1 - s.demands[run][n].max_units * claims[n].part / claims[n].reach, 0.0)
            load.narrowed = toward(load.narrowed, narrowed, min(load.unseen / (c.ARRIVALS * second), 0.5))
        units, carrying, total, apart = 0, 0, 0.0, 0.0
        for h in range(len(capacities)):
            rate = rates[run, n, h] if arm.is_flow else table[arm.row, h]
            count = capacities[h] * allowed[n, h]
            units, carrying, total = units + count, carrying + count * (rate > 0), total + count * rate
            apart += count * abs(rate - load.level_now)
        unfit, suspended = 0, 0
        for kind in range(3):
            unfit, suspended = unfit + admissions[n, kind].unfit, suspended + admissions[n, kind].suspended
        # A level stands for the time since the last, since a flow shows none while its queue is empty.
        slots, load.unseen, level = int(min(load.unseen, c.LONGEST_STEP * second)), 0, total / max(units, 1)
        if carrying:
            load.level_slots = min(
                load.level_slots + slots, int((c.SUSPENDED_LEVEL if suspended else c.LEVEL) * second)
            )
            _follow_level(load, total / carrying, apart / units, slots / load.level_slots, not unfit)
        load.level_now = toward(load.level_now, level, slots / (c.MOMENT * second) if load.level_now else 1.0)


@leaf
def _follow_level(load: Load, level: float, apart: float, weight: float, usual: bool) -> None:
    load.level_mean = toward(load.level_mean, level, weight)
    if load.level_now > 0:
        load.level_swing = toward(load.level_swing, min(apart / max(load.level_now, level), 1.0), weight)
    if load.level_now > 0 and usual:
        load.level_drift = toward(
            load.level_drift, min(abs(load.level_now / load.level_mean - 1), 1.0), weight
        )


@leaf
def _heard(load: Load) -> float:
    """The part that has lately arrived."""
    trace = 1e-4 * load.level_mean + 1e-300
    return float(min((load.arrived + trace) / (load.charged + trace), 1.0))


@leaf
def reach(own: Claims, load: Load) -> float:
    return own.reach * (1 - load.narrowed)


@leaf
def set_aside(promise: Admission) -> bool:
    return promise.unfit > 0 or promise.suspended > 0


@leaf
def is_faded(load: Load, promise: Admission) -> bool:
    """An arm whose level often wanders has to fall further, unless its promise has lately been unfit."""
    trusted = not set_aside(promise) and promise.unfit_part < c.TRUSTED
    return (
        load.level_now * _heard(load) * (1 + c.WANDERING * load.level_drift * trusted)
        < c.FADE * load.level_mean
    )


@leaf
def usual_worth(own: Claims, load: Load) -> float:
    """What the whole capacity would earn the arm, at the moments that it is picked in and with its losses.

    The units that its grants have left idle count too, and no prior hides them while it is seldom served.
    """
    used = max(load.airtime - load.blocked_time, 0.0)
    worth = (load.goodput + c.PRIOR_AIRTIME * load.level_mean / own.part) / (used + c.PRIOR_AIRTIME)
    return worth / (1 + worth * load.blocked_time / (load.goodput + 1e-6 * load.level_mean + 1e-300))


@leaf
def usual_cost(own: Claims, load: Load, kind: int, promise: Admission, supply: float) -> float:
    """A floor has the benefit of the doubt until it is suspended."""
    worth = usual_worth(own, load)
    if set_aside(promise):  # it is now served only at its peaks, or not at all
        worth = min(worth, load.level_mean * _heard(load) / own.part)
    cost = _cost(own, load, kind, worth, supply)
    if kind == DEADLINE or promise.suspended:
        return cost
    return cost / (1 + c.DOUBT * load.level_drift * min(cost / own.reach, 1.0))


@leaf
def cost_now(own: Claims, load: Load, kind: int, promise: Admission, supply: float) -> float:
    usual = usual_cost(own, load, kind, promise, supply)
    if is_faded(load, promise):
        return max(usual, _cost(own, load, kind, load.level_now * _heard(load) / own.part, supply))
    return usual


@leaf
def _cost(own: Claims, load: Load, kind: int, worth: float, supply: float) -> float:
    """The airtime that a promise takes. A floor claims no more than the arm has data for."""
    if kind == DEADLINE:
        return float(load.offering / max(worth, 1e-100))
    whole = own.min_rate / max(worth, 1e-100) if kind == MIN_RATE else own.min_share * supply
    return float(min(whole, load.busy * (load.busy > 0.01) * whole + load.airtime))


def revise(situation: Situation, old: Rows[Outcome], new: Rows[Outcome], age: int) -> None:
    loads, second = situation.arrays.loads, situation.arrays.settings["second"]
    for mean, seen, seconds, scale in (
        ("charged", "charged", c.ARRIVALS, 1.0),
        ("arrived", "reward", c.ARRIVALS, 1.0),
        ("airtime", "units", c.LOAD, situation.arrays.claims["part"]),
        ("goodput", "reward", c.LOAD, 1.0),
    ):
        step = 1 / (seconds * second)
        loads[mean] = np.maximum(
            loads[mean] + step * (1 - step) ** age * scale * (new[seen] - old[seen]), 0.0
        )
