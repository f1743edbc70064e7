"""Observe: settle the previous slot, whose feedback has come, and take in the states of this one."""

import numpy as np

from slotwise_solver.core.arrays import Floats, Ints
from slotwise_solver.core.cells.levels import Levels
from slotwise_solver.core.jit import kernel
from slotwise_solver.core.report import Report, for_kernel
from slotwise_solver.engine.step.limits import LIMITS
from slotwise_solver.engine.step.observe import beliefs, clock, ledger, queues
from slotwise_solver.engine.step.policy import LivePlan
from slotwise_solver.engine.step.situation import Arrays, Situation

_NO_LEVELS = np.empty((0, 0, 0), np.int16)


def observe(plan: LivePlan, situation: Situation, report: Report) -> None:
    cell, memory = plan.cell, situation.memory
    if memory.slot is not None:
        ledger.settle(situation, report.feedback, report.slot - memory.slot)
        if cell.ids:
            plan.policy.remember(plan, situation)
        plan.guard.remember(situation)
    if cell.states.hidden:
        beliefs.advance(cell, memory, report)
    memory.slot = report.slot
    levels = _NO_LEVELS if report.levels is None else report.levels.reshape(situation.arrays.scores.shape)
    states, backlogs = for_kernel(report.states), for_kernel(report.backlogs)
    delays = for_kernel(report.delays)
    _open(situation.bundle, states, levels, backlogs, delays)
    if report.limits:
        for name, value in report.limits.items():
            LIMITS[name].apply(situation, value)
        clock.note_capacity(situation.bundle)


@kernel
def _open(s: Arrays, states: Ints, levels: Levels, backlogs: Floats, delays: Floats) -> None:
    s.slot[0].max_grants, s.slot[0].part = s.settings[0].max_grants, 1.0
    for h in range(len(s.capacities)):
        s.capacities[h] = s.full_capacities[h]
    for run in range(len(states)):
        arms, accounts, terms, usable, believed = s.arms[run], s.ledger[run], s.terms, s.usable, s.beliefs
        for n in range(len(terms)):
            arm, state = arms[n], states[run, n]
            arm.row, arm.beyond = ledger.row_of(
                terms[n], state, believed[run][n].belief if terms[n].hidden else 0.0
            )
            arm.available, arm.usable, accounts[n].state = state >= 0, usable[arm.row], state + 1
            arm.is_flow, arm.due = terms[n].is_flow, np.inf
            arm.share_price = arm.reward_price = arm.penalty_price = arm.urgency = 0.0
        if len(s.flows):
            queues.offer(s, run, levels, backlogs, delays)
