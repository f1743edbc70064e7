"""Entering the pending slot in the ledger, once its feedback has come. Only available slots count."""

from typing import NamedTuple

import numpy as np

from slotwise_solver.core import beliefs, clock
from slotwise_solver.core.arrays import Bools, Floats
from slotwise_solver.core.bundles import bundle
from slotwise_solver.core.cells.slices import Member, members_of
from slotwise_solver.core.cells.states import row_of
from slotwise_solver.core.cells.terms import ArmTerms
from slotwise_solver.core.context import SlotContext
from slotwise_solver.core.jit import kernel, leaf
from slotwise_solver.core.records import Rows, Runs
from slotwise_solver.core.report import Feedback, for_kernel
from slotwise_solver.core.state import (
    Belief,
    Clock,
    Grant,
    Ledger,
    Lifetime,
    Outcome,
    Penalties,
    SliceUse,
    Totals,
)

_LOST = 0.5  # A reward under this part of the expected rate is a lost block, and no mere error of the model.


class _Arrays(NamedTuple):
    """Those of a feature that the cell does not use have no runs."""

    terms: Rows[ArmTerms]
    members: Rows[Member]
    usable: Bools  # [rows]
    rewards: Floats  # [rows, 1 + H]
    slot_ms: float
    second: float
    beliefs: Runs[Belief]
    grants: Runs[Grant]
    clock: Rows[Clock]
    totals: Rows[Totals]
    ledger: Runs[Ledger]
    lifetimes: Runs[Lifetime]
    slice_uses: Runs[SliceUse]
    outcomes: Runs[Outcome]


def arrays(context: SlotContext) -> _Arrays:
    cell, memory = context.cell, context.memory
    return bundle(
        _Arrays(
            terms=cell.terms,
            members=members_of(cell.slices),
            usable=cell.states.usable,
            rewards=cell.payoffs.rewards,
            slot_ms=cell.slot_ms,
            second=cell.second,
            beliefs=memory.only_if(cell.states.hidden, Belief),
            grants=memory.only_if(cell.flows, Grant),
            clock=memory[Clock],
            totals=memory[Totals],
            ledger=memory.runs(Ledger),
            lifetimes=memory.only_if(cell.has_objective, Lifetime),
            slice_uses=context.slice_uses,
            outcomes=context.outcomes,
        )
    )


def enter(context: SlotContext, feedback: Feedback, passed: int) -> None:
    """Enter the pending slot, and fill in its `outcomes`. The next slot's number is higher by `passed`."""
    cell, memory = context.cell, context.memory
    if feedback.applied is not None:
        memory[Ledger]["action"] = feedback.applied
    if cell.states.hidden:
        memory[Belief]["belief"] = beliefs.current(cell, memory)
    _enter(context.once(arrays), for_kernel(feedback.rewards), for_kernel(feedback.delivered), passed)
    if cell.payoffs.penalties is not None or feedback.penalties is not None:
        _enter_penalties(context, feedback.penalties)


@kernel
def _enter(s: _Arrays, rewards: Floats, delivered: Floats, passed: int) -> None:
    terms, usable, table, believed, grants = s.terms, s.usable, s.rewards, s.beliefs, s.grants
    lifetimes, passed = s.lifetimes, passed if len(grants) else 1  # Only flows keep time by the clock.
    for run in range(len(s.ledger)):
        outcomes, ledger, earned = s.outcomes[run], s.ledger[run], 0.0
        clock.advance(s.clock[run], passed, s.totals[run].slots, s.second)
        for n in range(len(terms)):
            last, arm, own = outcomes[n], ledger[n], terms[n]
            if len(lifetimes):
                lifetimes[run][n].age += passed if own.is_flow else 1
            was_delivered = len(delivered) > 0 and not np.isnan(delivered[run, n])
            if own.is_flow and not (arm.state or last.available or last.reward or was_delivered):
                arm.waited += 1  # It was absent in the slot before too, so its outcome stands.
                continue
            _expect(last, arm, own, believed[run][n].belief if own.hidden else 0.0, table)
            last.usable = last.available & usable[last.row]
            if own.is_flow and last.action:
                _expect_of_grant(last, arm, grants[run][n], own.units)
            reported = len(rewards) > 0 and not np.isnan(rewards[run, n])
            last.reward = (rewards[run, n] if reported else last.granted) * last.available
            if was_delivered:  # Even if its queue looked empty.
                last.reward = delivered[run, n] / (125 * s.slot_ms)
            last.charged = (
                last.granted if own.has_rate and last.reward < _LOST * last.granted else last.reward
            )
            _count(arm, last, own.unknown_rewards & last.available & (not reported))
            earned += last.reward
            if len(lifetimes):
                lifetimes[run][n].earned += last.reward
        s.totals[run].slots += 1
        s.totals[run].reward += earned
        _enter_slices(s.slice_uses[run], s.members, outcomes, s.clock[run].offered)


@leaf
def _expect(last: Outcome, arm: Ledger, terms: ArmTerms, belief: float, rewards: Floats) -> None:
    """What the model expects of the arm's action. Its state or its resource may have been removed since."""
    last.row, last.beyond = row_of(terms, arm.state - 1, belief)
    last.available = arm.state > 0
    last.action = min(arm.action, rewards.shape[1] - 1) * last.available
    reward = rewards[last.row, last.action]
    if last.beyond:
        reward += last.beyond * (rewards[last.row + 1, last.action] - reward)
    last.units, last.granted = 1.0 * (last.action > 0), reward * last.available
    last.drained, last.blocked, last.has_penalty = False, 0.0, False


@leaf
def _expect_of_grant(last: Outcome, arm: Ledger, grant: Grant, all_units: int) -> None:
    """A flow that was served without a grant of ours, as `applied` may say, counts as having had one unit."""
    if grant.units:
        last.units, last.granted = grant.units * (1 - grant.shortened), grant.carried
        last.drained, last.blocked = grant.drains > 0, grant.blocked * (1 - grant.shortened)
    arm.unused += 1 - last.units / all_units


@leaf
def _count(arm: Ledger, last: Outcome, estimated: bool) -> None:
    idle, futile = last.action == 0, last.available & (not last.usable)
    arm.slots, arm.served = arm.slots + last.available, arm.served + (not idle)
    arm.futile, arm.futile_served = arm.futile + futile, arm.futile_served + (futile & (not idle))
    arm.waited, arm.wait = (arm.waited + 1) * idle, (arm.wait + last.usable) * idle
    arm.longest_wait = max(arm.longest_wait, arm.wait)
    arm.reward, arm.unrewarded = arm.reward + last.reward * (not estimated), arm.unrewarded + estimated


@leaf
def _enter_slices(
    uses: Rows[SliceUse], members: Rows[Member], outcomes: Rows[Outcome], offered: float
) -> None:
    for k in range(len(uses)):
        uses[k].slots, uses[k].last_used = uses[k].slots + 1, 0.0
        uses[k].withheld += 1 - offered
    for n in range(len(members)):
        if members[n].slice >= 0:
            use, part = uses[members[n].slice], outcomes[n].units * members[n].part
            use.used, use.last_used = use.used + part, use.last_used + part


def _enter_penalties(context: SlotContext, reported: Floats | None) -> None:
    outcomes, sums = context.outcomes, context.memory[Penalties]
    penalties = np.full(sums.shape, np.nan)
    if (table := context.cell.payoffs.penalties) is not None:
        by_action = context.read(table, outcomes)
        penalties = np.take_along_axis(by_action, outcomes["action"][..., None], axis=-1)[..., 0]
    if reported is not None:
        penalties = np.where(np.isnan(reported), penalties, reported)
    known = outcomes["has_penalty"] = outcomes["available"] & ~np.isnan(penalties)
    outcomes["penalty"] = np.where(known, penalties, 0.0)
    sums["penalty"] += outcomes["penalty"]
    sums["penalty_slots"] += known
