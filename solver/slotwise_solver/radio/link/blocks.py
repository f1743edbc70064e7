"""After the allocation: each transport block's level, what it is expected to deliver, and its ack's forecast.

A block is a flow's units, or under worst-unit coding those of all such flows of its user.
"""

from typing import Any, NamedTuple

import numpy as np

from slotwise_solver.core.arrays import Floats, Ints
from slotwise_solver.core.bundles import bundle
from slotwise_solver.core.cells.link import Links
from slotwise_solver.core.cells.terms import ArmTerms
from slotwise_solver.core.cells.users import MOST_FLOWS
from slotwise_solver.core.context import SlotContext
from slotwise_solver.core.jit import kernel, leaf, stage
from slotwise_solver.core.records import Rows
from slotwise_solver.core.state import Grant, SlotLimits
from slotwise_solver.radio.allocation.market import ENOUGH, Bid
from slotwise_solver.radio.link import decoding
from slotwise_solver.radio.link.records import AckState, Outlook, ReportState
from slotwise_solver.radio.records import Demand, Radio, awake


class Blocks(NamedTuple):
    """Of one run. `rates`, `predicted` and `units` are [N, H]."""

    choose_level: bool
    flows: Rows[ArmTerms]
    rewards: Floats  # [rows, 1 + H]
    needs: Floats  # As in `Links`.
    limits: SlotLimits
    demands: Rows[Demand]
    reports: Rows[ReportState]
    outlooks: Rows[Outlook]
    predicted: Any
    rates: Floats
    bids: Rows[Bid]
    odds: Floats  # [levels, tries], scratch.
    units: Ints
    grants: Rows[Grant]
    acks: Rows[AckState]


def arrays(
    context: SlotContext, links: Links, run: int, bids: Rows[Bid], units: Ints, predicted: Any
) -> Blocks:
    cell, memory = context.cell, context.memory
    return bundle(
        Blocks(
            choose_level=links.choose_level,
            flows=cell.terms,
            rewards=cell.payoffs.rewards,
            needs=links.needs,
            limits=context.limits[0],
            demands=memory.runs(Demand)[run],
            reports=memory.runs(ReportState)[run],
            outlooks=memory.runs(Outlook)[run],
            predicted=predicted,
            rates=context.rates[run],
            bids=bids,
            odds=np.empty((cell.states.sizes.max(), links.needs.shape[1])),
            units=units,
            grants=memory.runs(Grant)[run],
            acks=memory.runs(AckState)[run],
        )
    )


@kernel
def choose_levels(s: Blocks, radio: Radio, levels: Ints) -> None:
    """Fill in the `levels` [N], with -1 for an arm that has no block, and correct what the grants carry."""
    block, flows = np.empty(MOST_FLOWS, np.int64), s.flows
    for n in range(len(levels)):
        levels[n] = -1
    for n in awake(radio):
        s.acks[n].forecast = s.acks[n].tilt = 0.0
    for n in awake(radio):
        if flows[n].is_flow and s.grants[n].units and levels[n] < 0:
            block[0], count, m = n, 1, flows[n].sibling
            while m != n:
                if flows[n].one_block and flows[m].one_block and s.grants[m].units:
                    block[count], count = m, count + 1
                m = flows[m].sibling
            level = _send(s, block[:count])
            for m in block[:count]:
                levels[m] = level


@stage
def _send(s: Blocks, flows: Ints) -> int:
    """Returns the level of the block that these flows share."""
    # The block's channel: means over its units, and the highest level that it may have.
    count, resources, predicted, lift, error, usual, loss = 0, 0, 0.0, 0.0, 0.0, 0.0, 0.0
    choosing, odds, units, leader, top = s.choose_level, s.odds, s.units, s.outlooks[flows[0]], len(s.odds)
    for n in flows:
        own, outlook = s.grants[n].units, s.outlooks[n]
        for h in range(units.shape[1]):
            if units[n, h]:
                now = s.predicted[n, h]
                predicted, resources = predicted + units[n, h] * now.level, resources + 1
                top = min(top, outlook.levels - 1 if choosing else now.reported_level)
        count, usual = count + own, usual + own * outlook.usual
        lift, error, loss = lift + own * outlook.lift, error + own * outlook.error, max(loss, outlook.loss)
    spread, rise = decoding.spread(error / count, resources), (predicted - usual) / count
    first, later = decoding.odds_factors(rise, spread, leader.trust)
    for level in range(leader.levels):
        decoding.fill_odds(s.needs[leader.base + level], (usual + lift) / count, spread, odds[level])

    # The level with the best goodput. With room to spare, a lower level holds as much, and is safer.
    chosen, best = (
        decoding.highest_level((predicted + lift) / count, spread, top + 1) if choosing else top,
        0.0,
    )
    for level in range(chosen if choosing else -1, -1, -1):
        bits = 0.0
        for n in flows:
            bits += min(
                _room(s, n, s.rewards[s.outlooks[n].base + level, 1]),
                min(s.bids[n].need * s.limits.part, s.demands[n].need),
            )
        goodput = bits * max(decoding.harq_outcome(odds[level], first, later, loss)[1], 1e-9 * 0.5**level)
        chosen, best = (level, goodput) if goodput > best else (chosen, best)

    for n in flows:
        grant, acks, need, outlook = s.grants[n], s.acks[n], s.demands[n].need, s.outlooks[n]
        room, arriving, failing = 0.0, 0.0, 0.0
        for h in range(units.shape[1]):
            if units[n, h]:
                now, level = s.predicted[n, h], chosen
                if not (choosing or s.flows[n].one_block):  # Each resource is sent at its own reported level.
                    level = now.reported_level
                    first, later = decoding.odds_factors(now.level - usual / count, spread, leader.trust)
                bits = _room(s, n, s.rewards[outlook.base + level, 1]) * units[n, h] / grant.units
                room += bits
                arriving += bits * decoding.harq_outcome(odds[level], first, later, loss)[0]
                failing += decoding.first_error(odds[level, 0] * first) * units[n, h] / grant.units
        grant.carried = max(min(room, need) * arriving / room, min(_room(s, n, outlook.least), need))
        grant.drains, acks.forecast = room >= need * ENOUGH, max(failing, 1e-9)
        acks.forecast_offset, acks.forecast_spread = acks.level_offset, spread
        acks.tilt = rise / np.sqrt(1 + s.reports[n].level_variance) / max(1 - acks.doubt, 0.2)
    return chosen


@leaf
def _room(s: Blocks, n: int, rate: float) -> float:
    """The Mbit/s that the flow's units hold at this rate of one layer."""
    return rate * s.grants[n].units * s.demands[n].layers * s.limits.part
