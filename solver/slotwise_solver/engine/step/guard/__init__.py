"""Guard: feedback that holds every promise on top of any policy's scores.

Each promise about a mean has a debt, which sets a price on its quantity (`debts`, `accounts`). So has each
slice (`slices`). Hard limits make an arm urgent (`urgency`). An arm's boost is its prices times what serving
would do to their quantities, and an urgent arm bids more than all others together.

A flow's promises, but for `max_wait`, are the flow rule's to keep, and so are the slices of a cell with
flows. That rule also says whether the `min_rate` of any other arm is admitted.
"""

from typing import Any

import numpy as np

from slotwise_solver.core.arrays import Floats
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.jit import kernel, stage
from slotwise_solver.core.memory import Memory
from slotwise_solver.core.models.model import gain
from slotwise_solver.core.plan import CohortPlan
from slotwise_solver.core.promises.promise import Quantity
from slotwise_solver.engine.step.guard import accounts, constants, penalties, slices, urgency
from slotwise_solver.engine.step.guard.accounts import Account
from slotwise_solver.engine.step.guard.penalties import Reported
from slotwise_solver.engine.step.situation import Arrays, Situation
from slotwise_solver.engine.step.state import Debt, DebtTerms, Gains, Outcome, SliceUse

_REWARD = int(Quantity.REWARD)
_OF_SLICES = [
    Gains.of(**constants.SLICE_FLOOR, quantity=0, sign=-1),
    Gains.of(**constants.SLICE_CAP, quantity=0, sign=1),
]


class Guard:
    """What is fixed for a plan. While it is not `on` it adds nothing, and policies may read its accounts.

    Attributes:
        reporting: [N], the arms whose penalties come only in reports; None if there are none.
    """

    def __init__(self, cell: Cell, parts: list[CohortPlan]) -> None:
        pairs = zip(cell.cohorts, parts, strict=True)
        # Until a plan brings the table `effect`, a penalty's is that over two slots.
        harms = cell.stack(p.tables.get("effect", c.model.penalty_lookahead) * c.penalised for c, p in pairs)
        gains = cell.stack(
            gain(cell.rewards(c)) if c.model.kind.has_rate else c.model.rate for c in cell.cohorts
        )
        effects = (np.ones_like(gains), gains, harms)
        means = [p.promise for p in cell.promises if p.promise.quantity != Quantity.WAIT]
        self.accounts = [Account(cell, promise, parts, effects[promise.quantity]) for promise in means]
        self.on = cell.spec.guarded and bool(cell.promises or (cell.slices and cell.ids))
        self.rated, self._slices = any(promise.quantity == Quantity.REWARD for promise in means), cell.slices
        reporting = cell.per_arm(
            lambda c: c.penalised and c.model.penalties is None and not c.model.unknown_rewards
        )
        self.reporting = reporting > 0 if reporting.any() else None
        limits, self.horizon = urgency.hard_limits(cell)
        all_gains: Any = [*(account.gains for account in self.accounts), *_OF_SLICES]
        self.arrays = {
            "limits": limits,
            "effects": np.array([gains, harms]),
            "gains": np.concatenate(all_gains),
            "debt_terms": np.stack([a.terms for a in self.accounts]) if means else DebtTerms.zeros(0, 0),
            "slice_terms": slices.terms_of(cell.slices) if cell.slices else DebtTerms.zeros(0, 0),
        }

    def steer(self, situation: Situation) -> None:
        """Fill in the `boosts`, and the arms' prices and urgency."""
        if self.on and self.reporting is not None:
            budgets = next(a.budgets for a in self.accounts if a.promise.quantity == Quantity.PENALTY)
            penalties.learn_steps(situation, budgets, self.reporting)
        if self.on:
            _steer(situation.bundle)

    def remember(self, situation: Situation) -> None:
        if self.reporting is not None:
            outcomes = situation.memory[Outcome]
            penalties.follow(situation.memory[Reported], outcomes, self.reporting, outcomes["has_penalty"])

    def revise(self, situation: Situation, was: Memory, now: Memory) -> None:
        """For a slot that was entered as in `was`, and is now known to have been as in `now`."""
        memory, old, new = situation.memory, was[Outcome], now[Outcome]
        for account in self.accounts if self.on else ():
            memory[account.key]["debt"] += account.excess(new) - account.excess(old)
        if self.on and self.reporting is not None:
            fresh = new["has_penalty"] & ~(old["has_penalty"] & (old["penalty"] == new["penalty"]))
            penalties.follow(memory[Reported], new, self.reporting, fresh)
        if self.on and self._slices and not situation.cell.flows:
            own, before, after = (each.group("slices", self._slices.names) for each in (memory, was, now))
            more = after[SliceUse]["used"] - before[SliceUse]["used"]
            own[Debt, "floor"]["debt"] -= more
            own[Debt, "cap"]["debt"] += more

    def effects_now(self, account: Account, situation: Situation) -> Floats:
        """[R, N, H]: what serving each arm would add to the promise's debt; 0 for an arm without it."""
        found = situation.read(account.effects)
        if account.promise.quantity == Quantity.PENALTY and self.reporting is not None:
            found += (penalties.effects(situation.memory[Reported], account.budgets) * self.reporting)[
                ..., None
            ]
        found *= account.promise.sign * ~np.isnan(account.budgets)[:, None]
        return np.where(situation.arms["usable"][..., None] | (found > 0), found, 0.0)


@kernel
def _steer(s: Arrays) -> None:
    for run in range(len(s.arms)):
        spread, rated = _spread(s, run), False
        for kind in range(len(s.debt_terms)):
            if s.gains[kind].quantity == _REWARD and not rated:
                accounts.follow_rates(s, run, kind)
                rated = True
            accounts.steer(s, run, kind, spread)
        if len(s.uses) and not len(s.flows):
            slices.steer(s, run, spread)
        if len(s.limits):
            urgency.mark_urgent(s, run, spread)
        _boost(s, run)


@stage
def _spread(s: Arrays, run: int) -> float:
    """The running geometric mean of how far the arms' best scores lie from each other and from idling."""
    arms, scores, cell = s.arms[run], s.scores[run], s.totals[run]
    best, count, total, apart = np.empty(len(arms)), 0, 0.0, 0.0
    for n in range(len(arms)):
        score = -np.inf
        for h in range(scores.shape[1]):
            score = max(score, scores[n, h])
        if arms[n].available and score > -np.inf:
            best[count], count, total = score, count + 1, total + score
    for n in range(count):
        apart += abs(best[n] - total / count)
    spread = apart + 0.1 * abs(total)
    if spread > 0:
        cell.spreads += 1
        cell.log_spread += (np.log(spread / count) - cell.log_spread) / min(
            cell.spreads, constants.SPREAD_SLOTS
        )
    return float(np.exp(cell.log_spread))


@stage
def _boost(s: Arrays, run: int) -> None:
    """An arm that can do nothing with a grant may be held back, but is never helped."""
    arms, scores, boosts = s.arms[run], s.scores[run], s.boosts[run]
    effects, reported = s.effects, s.reported
    all_bids, urgent = 0.0, False
    for n in range(len(arms)):
        arm, largest = arms[n], 0.0
        harm = reported[run][n].step if len(reported) and not np.isnan(reported[run][n].step) else 0.0
        for h in range(scores.shape[1]):
            boost = arm.share_price + arm.reward_price * effects[0, arm.row, h]
            boost += arm.penalty_price * (effects[1, arm.row, h] + harm)
            boosts[n, h] = boost if arm.usable else min(boost, 0.0)
            bid = abs(scores[n, h] + boosts[n, h])
            largest = max(largest, bid if bid < np.inf else 0.0)
        all_bids, urgent = all_bids + largest * arm.available, urgent or arm.urgency > 0
    for n in range(len(arms) * urgent):
        arms[n].urgency *= constants.URGENT_BID * all_bids if all_bids else 1.0
