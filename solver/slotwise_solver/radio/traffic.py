"""What a flow offers, what its promises have taken, and when it could not be reached."""

import numpy as np

from slotwise_solver.core.jit import leaf
from slotwise_solver.core.running import toward
from slotwise_solver.radio.records import Radio, awake

_HUSH_S = 60.0  # A flow that is starved again within this time of the last time makes no new event.


@leaf
def follow(radio: Radio) -> None:
    """Take in the last slot and this one's demands, and say in `standings` who competes and who returns."""
    for n in awake(radio):
        _follow_load(radio, n)
        _follow_presence(radio, n)


@leaf
def _follow_load(radio: Radio, n: int) -> None:
    """A newcomer's means cover its time so far plus its deadline, so that its first packet is no flood."""
    p, terms, traffic = radio.parameters, radio.terms[n], radio.traffic[n]
    demand, last, deadline_s = radio.demands[n], radio.services[n], terms.deadline * radio.cell.tick_s
    memory_s = max(p.load_s, 2 * deadline_s)
    traffic.age_s = min(traffic.age_s + demand.step_s, memory_s)
    weight = demand.step_s / min(traffic.age_s + deadline_s, memory_s)
    traffic.offered_load = toward(traffic.offered_load, demand.arrivals / demand.passed, weight)
    traffic.missed_load = toward(traffic.missed_load, demand.missed / demand.passed, weight)
    traffic.mean_backlog = toward(traffic.mean_backlog, demand.need if demand.need < np.inf else 0.0, weight)

    weight = demand.step_s / min(traffic.age_s + deadline_s, p.load_s)
    taken = (last.units + last.idle_units) * terms.unit_airtime * radio.last_bids[n].claimed
    traffic.claimed_airtime = toward(traffic.claimed_airtime, taken / demand.passed, weight)
    traffic.backlogged = toward(traffic.backlogged, last.available and not last.drained, weight)
    if demand.available and terms.reach:
        narrowed = max(1 - demand.max_units * terms.unit_airtime / terms.reach, 0.0)
        traffic.narrowed = toward(traffic.narrowed, narrowed, demand.step_s / p.load_s)


@leaf
def _follow_presence(radio: Radio, n: int) -> None:
    p, slot, traffic, standing = radio.parameters, radio.slot, radio.traffic[n], radio.standings[n]
    demand, last = radio.demands[n], radio.services[n]
    emptied = last.drained or not (demand.available or demand.silent)
    if last.units or emptied:
        traffic.starved_s = 0.0
    elif radio.last_bids[n].room:
        traffic.starved_s += demand.step_s
    _note_starvation(radio, n)

    standing.competes = demand.available and demand.best_rate > 0 and demand.max_units > 0
    if emptied or traffic.away_s >= p.turn_s or radio.channels[n].faded_s >= p.lasting_s:
        traffic.busy_s = 0.0
    standing.returns = standing.competes and not traffic.busy_s
    traffic.absence_s = toward(traffic.absence_s, 0.0, demand.step_s / p.usual_s)
    if standing.competes:
        # A pause was an absence, as under DRX, if data has waited through it or may have.
        waited = demand.delay > slot.passed * radio.cell.slot_ms or (demand.guessed and traffic.unreported)
        if waited:
            longest_s = radio.terms[n].deadline * radio.cell.tick_s
            traffic.absence_s = max(traffic.absence_s, min(traffic.away_s, longest_s))
        traffic.away_s, traffic.busy_s = 0.0, traffic.busy_s + demand.step_s
    else:
        traffic.away_s += demand.step_s
    traffic.unreported = demand.silent


@leaf
def _note_starvation(radio: Radio, n: int) -> None:
    traffic, second = radio.traffic[n], radio.cell.clock_second_s
    if traffic.starved_s >= second and radio.terms[n].is_flow:
        if not traffic.hushed_s:
            radio.standings[n].starves = radio.slot.news = True
        traffic.hushed_s = _HUSH_S * second
    else:
        traffic.hushed_s = max(traffic.hushed_s - radio.demands[n].step_s, 0.0)
