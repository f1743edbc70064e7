"""The flow rule's place in the step: what it is told of a slot, and how its weights become scores."""

import numpy as np

from slotwise_solver.core.arrays import Floats
from slotwise_solver.core.jit import kernel, stage
from slotwise_solver.core.promises.promise import Quantity
from slotwise_solver.core.records import Rows
from slotwise_solver.engine.step.radio_view import radio_of
from slotwise_solver.engine.step.situation import Arrays, Situation
from slotwise_solver.engine.step.state import Outcome
from slotwise_solver.radio import late, rule

_REWARD = int(Quantity.REWARD)


@kernel
def track(s: Arrays) -> None:
    """Tell the rule what the last slot brought and what this one asks for, once the rates are final."""
    for run in range(len(s.arms)):
        _describe_slot(s, run)
        _describe_arms(s, run)
        rule.track(radio_of(s, run))


@kernel
def weigh(s: Arrays, own_weights: Floats) -> None:
    """Fill in the flows' weights. A baseline gives its own, [R, N]; without any runs they are all 1."""
    for run in range(len(s.arms)):
        standings, terms = s.standings[run], s.fair_terms
        for n in range(len(standings)):
            priority = terms[n].priority if len(terms) else 1.0
            standings[n].weight = priority * (own_weights[run, n] if len(own_weights) else 1.0)
        rule.weigh(radio_of(s, run))


@kernel
def claim(s: Arrays) -> None:
    """Find the flows' claims, once the guard has marked the arms that cannot wait."""
    for run in range(len(s.arms)):
        urgencies = np.empty(len(s.terms))
        for n in range(len(urgencies)):
            urgencies[n] = s.arms[run][n].urgency
        rule.claim(radio_of(s, run), urgencies, s.batches[run], s.rates[run], s.capacities)


@stage
def _describe_slot(s: Arrays, run: int) -> None:
    slot, clock = s.radio_slots[run], s.clock[run]
    slot.passed, slot.offered, slot.supply = max(clock.passed, 1), clock.offered, 1 - clock.shortage
    slot.step_s = min(slot.passed * s.radio_cell[0].tick_s, s.parameters[0].longest_step_s)
    slot.gap, slot.part, slot.max_grants, slot.units = clock.gap, s.slot[0].part, s.slot[0].max_grants, 0.0
    for capacity in s.capacities:
        slot.units += capacity


@stage
def _describe_arms(s: Arrays, run: int) -> None:
    arms, outcomes, services, demands = s.arms[run], s.outcomes[run], s.services[run], s.demands[run]
    for n in range(len(arms)):
        arm, last, service, demand = arms[n], outcomes[n], services[n], demands[n]
        service.available, service.units, service.idle_units = last.available, last.units, last.blocked
        service.granted, service.delivered, service.charged = (
            last.granted,
            last.reward,
            max(last.charged, 0.0),
        )
        service.drained, demand.available = last.drained, arm.available
        if not arm.is_flow:
            demand.need, demand.max_units, demand.silent = np.inf, np.inf, not arm.available
            service.granted, demand.transmissions = service.charged, 1.0
        units, total, squares, best = 0, 0.0, 0.0, 0.0
        for h in range(len(s.capacities) * arm.available):
            rate = s.rates[run, n, h] if arm.is_flow else max(s.effects[0, arm.row, h], 0.0)
            count = s.full_capacities[h] * s.allowed[n, h]
            units, total, squares = units + count, total + count * rate, squares + count * rate * rate
            best = max(best, rate * (count > 0))
        demand.rate, demand.rate_square, demand.best_rate = (
            total / max(units, 1),
            squares / max(units, 1),
            best,
        )
    # The guard keeps the debt of a floor on an arm that is no flow.
    for kind in range(len(s.debt_terms)):
        for n in range(len(arms) * (s.gains[kind].quantity == _REWARD and s.gains[kind].sign < 0)):
            if not arms[n].is_flow:
                s.buckets[run][n].rate_debt = s.debts[kind, run, n].debt


def revise(situation: Situation, old: Rows[Outcome], new: Rows[Outcome], age: int) -> None:
    """For a slot that was entered as in `old`, and is now known to have been as in `new`."""
    more = (new[name][0] - old[name][0] for name in ("units", "granted", "reward", "charged"))
    _revise(situation.bundle, late.Correction(*more), age)


@kernel
def _revise(s: Arrays, more: late.Correction, age: int) -> None:
    late.revise(radio_of(s, 0), more, age)
