"""The guard: feedback that holds every promise to a bandit arm, on top of any policy's scores.

Each promise about a mean has a virtual queue, which sets a price on its quantity (`accounts`, `prices`). So
has each slice (`slices`). An arm's *boost* is its prices times what serving would do to their quantities.
The hard limits on waits and shares are kept by `core/urgency.py`.

In a cell with flows, the slices are the flow rule's to keep. That rule also says whether a `min_rate` is
admitted.
"""

from typing import Any

import numpy as np

from slotwise_solver.bandits.fairness import ThroughputAverage
from slotwise_solver.bandits.guard import accounts, constants, penalties, slices
from slotwise_solver.bandits.guard.accounts import REWARD, Account
from slotwise_solver.bandits.guard.penalties import Reported
from slotwise_solver.bandits.guard.records import (
    GuardArrays,
    Prices,
    QueueTerms,
    RateAdmission,
    ReportedStep,
    Spread,
    TypicalRate,
    VirtualQueue,
)
from slotwise_solver.core.arrays import Floats
from slotwise_solver.core.bundles import bundle
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.context import SlotContext
from slotwise_solver.core.jit import kernel, stage
from slotwise_solver.core.memory import Memory
from slotwise_solver.core.models.model import gain
from slotwise_solver.core.plan import CohortPlan
from slotwise_solver.core.promises.promise import Quantity
from slotwise_solver.core.state import Ledger, Outcome, SliceUse

_FROM_IDLING = 0.1  # The part of the scores' mean that counts in their spread, so that like arms have one.


class Guard:
    """What is fixed for a plan. While it is not `on` it adds nothing, but policies may read its accounts.

    Attributes:
        effects: [2, rows, H], what a unit adds to the reward, and to the penalty.
        reporting: [N], the arms whose penalties come only in reports. It is None if there are none.
    """

    def __init__(self, cell: Cell, parts: list[CohortPlan]) -> None:
        pairs = zip(cell.cohorts, parts, strict=True)
        # Until a plan brings the table `effect`, a service's effect on the penalty is that over two slots.
        harms = cell.stack(p.tables.get("effect", c.model.penalty_lookahead) * c.penalised for c, p in pairs)
        gains = cell.stack(
            gain(cell.rewards(c)) if c.model.kind.has_rate else c.model.rate for c in cell.cohorts
        )
        effects, promises = (np.ones_like(gains), gains, harms), cell.promises * cell.has_bandits
        means = [p.promise for p in promises if p.promise.quantity != Quantity.WAIT]
        self.accounts = [Account(cell, promise, parts, effects[promise.quantity]) for promise in means]
        self.effects = np.array([gains, harms])
        self.on = cell.spec.guarded and cell.has_bandits and bool(promises or (cell.slices and cell.ids))
        self._slices = None if cell.flows else cell.slices
        reporting = cell.has_bandits * cell.per_arm(
            lambda c: c.penalised and c.model.penalties is None and not c.model.unknown_rewards
        )
        self.reporting = reporting > 0 if reporting.any() else None

    def arrays(self, context: SlotContext) -> tuple[GuardArrays, Any]:
        """The bundles of the arms' promises, and of the slices' if the guard keeps those."""
        cell, memory, accounted = context.cell, context.memory, self.accounts
        waits = [p.values for p in cell.promises if p.promise.quantity == Quantity.WAIT]
        terms: Any = (
            np.stack([account.terms for account in accounted]) if accounted else QueueTerms.zeros(0, 0)
        )
        # A price on a flow's wait would give it many units, and one is enough.
        wait_weights = np.nan_to_num(~cell.terms["is_flow"] / (waits[0] + 1)) if waits else np.empty(0)
        arrays = GuardArrays(
            kinds=accounts.kinds_of(accounted),
            terms=terms,
            effects=self.effects,
            wait_weights=wait_weights,
            ledger=memory.runs(Ledger),
            outcomes=context.outcomes,
            arms=context.arms,
            admissions=memory.runs(RateAdmission),
            reported=memory.only_if(self.reporting is not None, ReportedStep),
            scores=context.scores,
            spreads=memory[Spread],
            typical=memory.only_if(
                any(a.promise.quantity == Quantity.REWARD for a in accounted), TypicalRate
            ),
            averages=memory.only_if(cell.objective, ThroughputAverage),
            queues=memory.stacked(VirtualQueue, [account.promise.name for account in accounted]),
            prices=memory.runs(Prices),
            boosts=context.boosts,
        )
        return bundle(arrays), self._slices and slices.arrays(context, self._slices)

    def steer(self, memory: Memory, of_arms: GuardArrays, of_slices: Any) -> None:
        """Fill in the `boosts`, and the slots within which each arm's share is `due`."""
        if self.reporting is not None:
            budgets = next(a.budgets for a in self.accounts if a.promise.quantity == Quantity.PENALTY)
            penalties.learn_steps(memory, budgets, self.reporting)
        spreads = _price(of_arms)
        if self._slices:
            slices.price(of_slices, spreads)
        _boost(of_arms, spreads)

    def remember(self, memory: Memory) -> None:
        if self.reporting is not None:
            outcomes = memory[Outcome]
            penalties.follow(memory[Reported], outcomes, self.reporting, outcomes["has_penalty"])

    def revise(self, memory: Memory, was: Memory, now: Memory) -> None:
        """Correct a slot that was entered as in `was`, and is now known to have been as in `now`."""
        old, new = was[Outcome], now[Outcome]
        for account in self.accounts:
            memory[account.key]["length"] += account.excess(new) - account.excess(old)
        if self.reporting is not None:
            fresh = new["has_penalty"] & ~(old["has_penalty"] & (old["penalty"] == new["penalty"]))
            penalties.follow(memory[Reported], new, self.reporting, fresh)
        if self._slices:
            own, before, after = (each.group("slices", self._slices.names) for each in (memory, was, now))
            more = after[SliceUse]["used"] - before[SliceUse]["used"]
            own[VirtualQueue, "floor"]["length"] -= more
            own[VirtualQueue, "cap"]["length"] += more

    def effects_now(self, account: Account, context: SlotContext) -> Floats:
        """[R, N, H]: what serving each arm would add to the promise's queue, or 0 without the promise."""
        found = context.read(account.effects)
        if account.promise.quantity == Quantity.PENALTY and self.reporting is not None:
            reported = penalties.effects(context.memory[Reported], account.budgets)
            found += (reported * self.reporting)[..., None]
        found *= account.promise.sign * ~np.isnan(account.budgets)[:, None]
        return np.where(context.arms["usable"][..., None] | (found > 0), found, 0.0)


@kernel
def _price(s: GuardArrays) -> Floats:
    """Fill in the `prices` of the arms' own promises. Returns the spread of each run."""
    spreads = np.empty(len(s.arms))
    for run in range(len(spreads)):
        spreads[run], prices, rated = _spread(s, run), s.prices[run], False
        for n in range(len(prices)):
            prices[n].share = prices[n].reward = prices[n].penalty = 0.0
        for k in range(len(s.kinds)):
            if s.kinds[k].quantity == REWARD and not rated:
                accounts.follow_rates(s, run, k)
                rated = True
            accounts.price(s, run, k, spreads[run])
    return spreads


@stage
def _spread(s: GuardArrays, run: int) -> float:
    """The running geometric mean of how far the arms' best scores lie from each other and from idling."""
    arms, scores, mean = s.arms[run], s.scores[run], s.spreads[run]
    best, count, total, apart = np.empty(len(arms)), 0, 0.0, 0.0
    for n in range(len(arms)):
        score = -np.inf
        for h in range(scores.shape[1]):
            score = max(score, scores[n, h])
        if arms[n].available and score > -np.inf:
            best[count], count, total = score, count + 1, total + score
    for n in range(count):
        apart += abs(best[n] - total / count)
    spread = apart + _FROM_IDLING * abs(total)
    if spread > 0:
        mean.spreads += 1
        mean.log_spread += (np.log(spread / count) - mean.log_spread) / min(
            mean.spreads, constants.MEAN_SLOTS
        )
    return float(np.exp(mean.log_spread))


@kernel
def _boost(s: GuardArrays, spreads: Floats) -> None:
    """An arm that can do nothing with a grant may be held back, but is never helped."""
    effects, reported, wait_weights = s.effects, s.reported, s.wait_weights
    for run in range(len(spreads)):
        arms, ledger, prices, boosts = s.arms[run], s.ledger[run], s.prices[run], s.boosts[run]
        for n in range(len(arms)):
            arm, price = arms[n], prices[n]
            if len(
                wait_weights
            ):  # The nearer a wait is to its limit, the more of a forced service this saves.
                price.share += spreads[run] * min((ledger[n].wait + 1) * wait_weights[n], 1.0) ** 2
            harm = reported[run][n].step if len(reported) and not np.isnan(reported[run][n].step) else 0.0
            for h in range(boosts.shape[1]):
                boost = price.share + price.reward * effects[0, arm.row, h]
                boost += price.penalty * (effects[1, arm.row, h] + harm)
                boosts[n, h] = boost if arm.usable else min(boost, 0.0)
