"""What the flow rule is told of a slot: the last one's `services`, and this one's capacity and `demands`."""

from typing import Any, NamedTuple

from slotwise_solver.core.arrays import Bools, Floats, Ints
from slotwise_solver.core.bundles import bundle
from slotwise_solver.core.context import SlotContext
from slotwise_solver.core.jit import leaf, stage
from slotwise_solver.core.records import Rows
from slotwise_solver.core.state import Candidate, Clock, Outcome, SlotLimits
from slotwise_solver.radio.records import Batch, Demand, Radio, awake


class Intake(NamedTuple):
    allowed: Bools
    full_capacities: Ints
    clock: Clock
    limits: SlotLimits
    capacities: Ints
    outcomes: Rows[Outcome]
    arms: Rows[Candidate]
    batches: Any  # [N, some] of `Batch`
    rates: Floats


def arrays(context: SlotContext, run: int) -> Intake:
    return bundle(
        Intake(
            allowed=context.cell.access.allowed,
            full_capacities=context.cell.access.capacities,
            clock=context.memory[Clock][run],
            limits=context.limits[0],
            capacities=context.capacities,
            outcomes=context.outcomes[run],
            arms=context.arms[run],
            batches=context.memory[Batch][run],
            rates=context.rates[run],
        )
    )


@stage
def describe(s: Intake, radio: Radio) -> None:
    slot, clock, longest_s = radio.slot, s.clock, radio.parameters.longest_step_s
    slot.passed, slot.offered, slot.supply = max(clock.passed, 1), clock.offered, 1 - clock.shortage
    slot.step_s = min(slot.passed * radio.cell.tick_s, longest_s)
    slot.gap, slot.part, slot.max_grants, slot.units = clock.gap, s.limits.part, s.limits.max_grants, 0.0
    for capacity in s.capacities:
        slot.units += capacity
    for n in awake(radio):
        last, service, demand = s.outcomes[n], radio.services[n], radio.demands[n]
        service.available, service.units, service.idle_units = last.available, last.units, last.blocked
        service.charged, service.delivered, service.drained = (
            max(last.charged, 0.0),
            last.reward,
            last.drained,
        )
        service.granted = last.granted if radio.terms[n].is_flow else service.charged
        demand.passed, demand.step_s = (
            slot.passed * demand.stride,
            slot.step_s * demand.stride,
        )
        demand.available = s.arms[n].available
        if radio.terms[n].is_flow:
            summarise_rates(demand, s.rates[n], s.full_capacities, s.allowed[n])


@leaf
def summarise_rates(demand: Demand, rates: Floats, capacities: Ints, allowed: Bools) -> None:
    """Fill in the mean, the mean square and the best of the `rates` [H], over the `allowed` units."""
    count, total, squares, best = 0, 0.0, 0.0, 0.0
    for h in range(len(rates) * demand.available):
        rate, units = max(rates[h], 0.0), capacities[h] * allowed[h]
        count, total, squares = count + units, total + units * rate, squares + units * rate * rate
        best = max(best, rate * (units > 0))
    demand.rate, demand.rate_square, demand.best_rate = total / max(count, 1), squares / max(count, 1), best
