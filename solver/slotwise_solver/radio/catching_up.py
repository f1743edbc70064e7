"""How a deadline comes back from a standing queue, under a MAC that keeps late data.

After an outage such a queue looks like a flood, so the deadline is not admitted. If the flow's fair part is
less than its load, the queue would then grow for good. So the flow may claim, after all the promises,

    catch-up rate = `catch_up` x the load that it had when it was last admitted and in time.

That rate has to be admitted in the deadline's place, and so has the present load. The rate does not follow
the present load, because a source such as TCP sends more whenever it is given more. Such a queue never
shrinks, so the claims end after `catch_up_s`.
"""

import numpy as np

from slotwise_solver.core.jit import leaf
from slotwise_solver.radio.records import DEADLINE, FLOOR_AT_PEAK, Radio, awake


@leaf
def _is_late(radio: Radio, n: int) -> bool:
    demand = radio.demands[n]
    return bool(demand.available and demand.delay > radio.terms[n].deadline * radio.cell.slot_ms)


@leaf
def is_wanted(radio: Radio, n: int) -> bool:
    """A flow that has never been in time has no load to go by."""
    promise = radio.admissions[n, DEADLINE]
    suspended_s = promise.suspended * promise.suspended_slots * radio.cell.tick_s
    in_reach = radio.traffic[n].timely_load > 0 and suspended_s < radio.parameters.catch_up_s
    return _is_late(radio, n) and in_reach


@leaf
def need(radio: Radio, n: int) -> float:
    """The airtime that must fit for the flow to catch up."""
    return max(_airtime(radio, n), radio.traffic[n].offered_load / radio.standings[n].whole_cell)


@leaf
def _airtime(radio: Radio, n: int) -> float:
    """That of the catch-up rate."""
    return radio.parameters.catch_up * radio.traffic[n].timely_load / radio.standings[n].whole_cell


@leaf
def place(radio: Radio) -> None:
    """Note the loads of the flows that are in time, and give the last place to those that catch up."""
    for n in awake(radio):
        standing, traffic = radio.standings[n], radio.traffic[n]
        if standing.on_deadline and radio.demands[n].available and not _is_late(radio, n):
            traffic.timely_load = traffic.offered_load
        if standing.catches_up and standing.allowed and traffic.claimed_airtime < _airtime(radio, n):
            standing.tier, standing.rank = FLOOR_AT_PEAK, np.inf
            standing.amount, standing.threshold = radio.demands[n].need, 0.0
