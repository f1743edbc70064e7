"""When an admitted deadline must be served, by earliest deadline first.

Each batch of a flow's queue is a job. Its *slack* is the time until its aim, less `caution` times the time to
drain all the jobs that are due no later. The aim is a part of the deadline, and early enough to allow for the
flow's longest recent absence, for a second try, and for the cell's longest gap. A job without slack is due
now, with all before it.

If the jobs cannot all meet their deadlines, the flow that was admitted last is shed until the others can, as
in the rule of Moore and Hodgson (1968). It then goes after the other deadlines, but before floors at a peak.
"""

from typing import Any

import numpy as np

from slotwise_solver.core.arrays import Bools, Floats
from slotwise_solver.core.jit import leaf, stage
from slotwise_solver.core.records import Record, Rows
from slotwise_solver.core.sorting import stable_order
from slotwise_solver.radio.records import DEADLINE_AT_PEAK, DUE, Radio, awake


class _Job(Record):
    """Times are in slots."""

    flow: int
    aim: float  # The time left until its aim.
    deadline: float  # The time left until its deadline.
    work: float  # The time for which it would fill the band, or its part of the grants if that is longer.
    alone: float  # The time that it and its flow's older jobs would take, if no other flow had data.


_JOB = _Job.dtype


@stage
def schedule(radio: Radio, batches: Any) -> None:
    """Fill in the tier, the rank and the threshold of each flow that has an admitted deadline and data."""
    p, jobs = radio.parameters, _jobs(radio, batches)
    keys = np.empty(len(jobs))
    for j in range(len(jobs)):
        keys[j] = jobs[j].aim
    order = stable_order(keys)
    shed = _shed(radio, jobs, order)

    total, due_until, pressing_until = 0.0, -1, -1
    for place, j in enumerate(order):
        job, standing = jobs[j], radio.standings[jobs[j].flow]
        if not shed[job.flow]:
            total += job.work
            draining = p.caution * max(total, job.alone)
            standing.slack = min(standing.slack, job.aim - draining)
            due_until = place if job.aim - draining < 1 else due_until
            pressing_until = place if job.deadline - draining < 1 else pressing_until

    for place in range(len(order) - 1, -1, -1):  # A flow's oldest job comes last, and sets its tier.
        job, standing = jobs[order[place]], radio.standings[jobs[order[place]].flow]
        standing.amount, standing.pressing = radio.demands[job.flow].need, place <= pressing_until
        if shed[job.flow]:
            standing.tier, standing.rank, standing.slack = DEADLINE_AT_PEAK, np.inf, 0.0
            standing.pressing = False
        else:
            standing.tier, standing.rank = DUE if place <= due_until else DEADLINE_AT_PEAK, job.aim
        patience = np.sqrt(max(standing.slack, 0.0) / (p.aim * radio.terms[job.flow].deadline))
        standing.threshold = 0.0 if standing.tier == DUE else peak_threshold(radio, job.flow, patience)


@leaf
def peak_threshold(radio: Radio, n: int, patience: float) -> float:
    """The least rate that is a peak: usual x (exp(peak) x patience) ^ spread, for a patience from 0 to 1.

    A deadline's patience is the root of the part of its slack that is left: as in optimal stopping, it stays
    high while many chances remain. A floor's is the square of the part of its credit, kept for fades.
    """
    p, standing = radio.parameters, radio.standings[n]
    spreads = p.peak + np.log(min(max(patience, 0.01), 1.0))
    return float(standing.usual * np.exp(spreads * min(standing.spread, p.widest_spread)) * (1 - 1e-9))


@stage
def _jobs(radio: Radio, batches: Any) -> Rows[_Job]:
    """One job for each batch. A flow that reports no backlog has one job, of one whole slot."""
    p, slot, cell, count = radio.parameters, radio.slot, radio.cell, 0
    jobs: Any = np.empty(slot.awake * batches.shape[1], _JOB)
    supply = max(slot.supply, 1e-3)
    # One grant is kept for a flow that can fill the band.
    grant = 1 / max(slot.max_grants - 1, 1.0) / supply if slot.scarce else 0.0
    for n in awake(radio):
        terms, standing = radio.terms[n], radio.standings[n]
        demand, traffic = radio.demands[n], radio.traffic[n]
        if not (standing.on_deadline and standing.allowed):
            continue
        latest = terms.deadline - slot.gap
        aim = terms.deadline * (p.guessed_aim if demand.guessed else p.aim) - slot.gap
        aim = min(aim, terms.deadline - p.caution * traffic.absence_s / cell.tick_s - demand.retry)
        rate = np.sqrt(standing.usual * demand.rate) * max(standing.capacity_gain, 1e-3)
        band = rate * cell.units * supply * 125 * cell.slot_ms  # In bytes a slot.
        reach, queued, work = max(terms.reach * (1 - traffic.narrowed), 1e-3), 0.0, 0.0
        for k in range(batches.shape[1]):
            size, age = batches[n, k].batch_bytes / band, batches[n, k].batch_age
            if demand.need == np.inf:
                size, age = 1.0 * (k == 0), demand.delay / cell.slot_ms
            if size:
                job, queued, count = jobs[count], queued + size, count + 1
                job.flow, job.aim, job.deadline, job.alone = n, aim - age, latest - age, queued / reach
                job.work, work = max(queued, grant) - work, max(queued, grant)
    found: Rows[_Job] = jobs[:count]
    return found


@stage
def _shed(radio: Radio, jobs: Rows[_Job], order: Any) -> Bools:
    """[N]. A job that is already late has no deadline left to miss, and still comes first."""
    shed, work, total = np.zeros(len(radio.terms), np.bool_), np.zeros(len(radio.terms)), 0.0
    for j in order:
        job = jobs[j]
        if shed[job.flow]:
            continue
        work[job.flow], total = work[job.flow] + job.work, total + job.work
        while job.deadline >= 0 and total > job.deadline + 1 and not shed[job.flow]:
            dearest = job.flow if work[job.flow] > job.deadline + 1 else _admitted_last(radio, work)
            shed[dearest], total, work[dearest] = True, total - work[dearest], 0.0
    return shed


@leaf
def _admitted_last(radio: Radio, work: Floats) -> int:
    """Of the flows that have work."""
    last = -1
    for n in awake(radio):
        if work[n] and (last < 0 or radio.standings[n].place > radio.standings[last].place):
            last = n
    return last
