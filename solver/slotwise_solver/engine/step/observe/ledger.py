"""Entering a slot in the running record. Only the slots in which an arm is available count."""

import numpy as np

from slotwise_solver.core.arrays import Floats
from slotwise_solver.core.cells.states import StateTerms
from slotwise_solver.core.jit import kernel, leaf, stage
from slotwise_solver.core.report import Feedback, for_kernel
from slotwise_solver.core.running import toward
from slotwise_solver.engine.step.observe import beliefs, clock
from slotwise_solver.engine.step.situation import Arrays, Situation
from slotwise_solver.engine.step.state import Penalties

_LOST = 0.5  # of a throughput arm's rate: a reward below it is a lost block, and no mere error of the model


def settle(situation: Situation, feedback: Feedback, passed: int = 1) -> None:
    """Enter the slot that waits, and fill in its `outcomes`. The next has a number so much higher."""
    cell, arrays = situation.cell, situation.arrays
    if feedback.applied is not None:
        arrays.ledger["action"] = feedback.applied
    if cell.states.hidden:
        arrays.beliefs["belief"] = beliefs.current(cell, situation.memory)
    _settle(situation.bundle, for_kernel(feedback.rewards), for_kernel(feedback.delivered), passed)
    if cell.payoffs.penalties is not None or feedback.penalties is not None:
        _enter_penalties(situation, feedback.penalties)


@leaf
def row_of(terms: StateTerms, state: int, belief: float) -> tuple[int, float]:
    """An absent arm, or one whose state its model no longer has, stands at the nearest row."""
    if terms.hidden:
        point = belief * (terms.size - 1)
        return terms.base + int(point), point - int(point)
    return terms.base + max(min(state, terms.size - 1), 0), 0.0


@kernel
def _settle(s: Arrays, rewards: Floats, delivered: Floats, passed: int) -> None:
    terms, usable, table, believed, flows = s.terms, s.usable, s.rewards, s.beliefs, s.flows
    for run in range(len(s.ledger)):
        outcomes, ledger, earned = s.outcomes[run], s.ledger[run], 0.0
        clock.advance(s, run, passed if len(flows) else 1)
        for n in range(len(terms)):
            last, arm, own = outcomes[n], ledger[n], terms[n]
            # States and resources may have gone since the slot was decided.
            row, beyond = row_of(own, arm.state - 1, believed[run][n].belief if own.hidden else 0.0)
            there, heard = arm.state > 0, len(rewards) > 0 and not np.isnan(rewards[run, n])
            action = min(arm.action, table.shape[1] - 1) * there
            units, reward = 1.0 * (action > 0), table[row, action]
            if beyond:
                reward += beyond * (table[row + 1, action] - reward)
            drained, blocked = False, 0.0
            if own.is_flow and action:
                flow = flows[run][n]
                if flow.units:
                    units, reward = flow.units * (1 - flow.shortened), flow.carried
                    drained, blocked = flow.drains > 0, flow.blocked * (1 - flow.shortened)
                arm.unused += 1 - units / own.units
            granted = reward * there
            reward = (rewards[run, n] if heard else reward) * there
            if len(delivered) and not np.isnan(delivered[run, n]):  # also if its queue looked empty
                reward = delivered[run, n] / (125 * s.settings[0].slot_ms)
            last.row, last.beyond, last.available, last.usable = row, beyond, there, there & usable[row]
            last.action, last.units, last.reward, last.has_penalty = action, units, reward, False
            last.granted, last.drained, last.blocked = granted, drained, blocked
            last.charged = granted if own.has_rate and reward < _LOST * granted else reward

            idle, futile = action == 0, there & (not usable[row])
            arm.slots, arm.served = arm.slots + there, arm.served + (not idle)
            arm.futile, arm.futile_served = arm.futile + futile, arm.futile_served + (futile & (not idle))
            arm.waited, arm.wait = (arm.waited + 1) * idle, (arm.wait + last.usable) * idle
            arm.longest_wait = max(arm.longest_wait, arm.wait)
            guessed = own.unknown_rewards & there & (not heard)
            arm.reward, arm.unrewarded = arm.reward + reward * (not guessed), arm.unrewarded + guessed
            earned += reward
        s.totals[run].slots += 1
        s.totals[run].reward += earned
        if len(flows):
            clock.enter_flows(s, run)
        if len(s.earnings):
            _enter_earnings(s, run)
        if len(s.uses):
            _enter_slices(s, run)


@stage
def _enter_earnings(s: Arrays, run: int) -> None:
    earnings, outcomes, terms = s.earnings[run], s.outcomes[run], s.fair_terms
    for n in range(len(terms)):
        arm, last, own = earnings[n], outcomes[n], terms[n]
        passed = s.clock[run].passed if s.terms[n].is_flow else 1
        arm.age, arm.earned = arm.age + passed, arm.earned + last.reward
        if own.alpha > 0 and not s.terms[n].is_flow:
            arm.rate_span = min(arm.rate_span + 1, own.window)
            arm.mean_rate = toward(arm.mean_rate, max(last.charged, 0.0), 1 / arm.rate_span)
            arm.raised = toward(arm.raised, 0.0, 1 / arm.rate_span)
            arm.idle = 0 if last.usable else arm.idle + 1


@stage
def _enter_slices(s: Arrays, run: int) -> None:
    uses, outcomes, members = s.uses[run], s.outcomes[run], s.members
    for k in range(len(uses)):
        uses[k].slots, uses[k].last_used = uses[k].slots + 1, 0.0
        uses[k].withheld += 1 - s.clock[run].offered
    for n in range(len(members)):
        if members[n].slice >= 0:
            use, part = uses[members[n].slice], outcomes[n].units * members[n].part
            use.used, use.last_used = use.used + part, use.last_used + part


def _enter_penalties(situation: Situation, reported: Floats | None) -> None:
    outcomes, sums = situation.arrays.outcomes, situation.memory[Penalties]
    penalties = np.full(sums.shape, np.nan)
    if (table := situation.cell.payoffs.penalties) is not None:
        by_action = situation.read(table, outcomes)
        penalties = np.take_along_axis(by_action, outcomes["action"][..., None], axis=-1)[..., 0]
    if reported is not None:
        penalties = np.where(np.isnan(reported), penalties, reported)
    known = outcomes["has_penalty"] = outcomes["available"] & ~np.isnan(penalties)
    outcomes["penalty"] = np.where(known, penalties, 0.0)
    sums["penalty"] += outcomes["penalty"]
    sums["penalty_slots"] += known
