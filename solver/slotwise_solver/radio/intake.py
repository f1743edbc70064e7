"""What the flow rule is told of a slot: the last one's `services`, and this one's capacity and `demands`."""

from typing import NamedTuple

from slotwise_solver.core.arrays import Floats, Ints
from slotwise_solver.core.bundles import bundle
from slotwise_solver.core.context import SlotContext
from slotwise_solver.core.jit import kernel, leaf
from slotwise_solver.core.records import Rows
from slotwise_solver.core.state import Candidate, Clock, Outcome, SlotLimits
from slotwise_solver.radio.records import Demand, Radio


class _Arrays(NamedTuple):
    units: Ints  # [N, H]: those of a full slot that each arm may use.
    clock: Clock
    limits: SlotLimits
    capacities: Ints
    outcomes: Rows[Outcome]
    arms: Rows[Candidate]
    rates: Floats
    radio: Radio


def arrays(context: SlotContext, run: int, radio: Radio) -> _Arrays:
    access = context.cell.access
    return bundle(
        _Arrays(
            units=access.capacities * access.allowed,
            clock=context.memory[Clock][run],
            limits=context.limits[0],
            capacities=context.capacities,
            outcomes=context.outcomes[run],
            arms=context.arms[run],
            rates=context.rates[run],
            radio=radio,
        )
    )


@kernel
def describe(s: _Arrays) -> None:
    radio, slot, clock = s.radio, s.radio.slot, s.clock
    slot.passed, slot.offered, slot.supply = max(clock.passed, 1), clock.offered, 1 - clock.shortage
    slot.step_s = min(slot.passed * radio.cell.tick_s, radio.parameters.longest_step_s)
    slot.gap, slot.part, slot.max_grants, slot.units = clock.gap, s.limits.part, s.limits.max_grants, 0.0
    for capacity in s.capacities:
        slot.units += capacity
    for n in range(len(s.arms)):
        last, service, demand = s.outcomes[n], radio.services[n], radio.demands[n]
        service.available, service.units, service.idle_units = last.available, last.units, last.blocked
        service.granted, service.delivered = last.granted, last.reward
        service.charged, service.drained = max(last.charged, 0.0), last.drained
        demand.available = s.arms[n].available
        summarise_rates(demand, s.rates[n], s.units[n])


@leaf
def summarise_rates(demand: Demand, rates: Floats, units: Ints) -> None:
    """Fill in the mean, the mean square and the best of the `rates` [H], over so many `units` of each."""
    count, total, squares, best = 0, 0.0, 0.0, 0.0
    for h in range(len(rates) * demand.available):
        rate = max(rates[h], 0.0)
        count, total, squares = count + units[h], total + units[h] * rate, squares + units[h] * rate * rate
        best = max(best, rate * (units[h] > 0))
    demand.rate, demand.rate_square, demand.best_rate = total / max(count, 1), squares / max(count, 1), best
