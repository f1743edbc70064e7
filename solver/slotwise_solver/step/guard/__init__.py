"""The guard: feedback that holds every promise on top of any policy's scores.

Each promise about a mean has a debt, which sets a price on its quantity (`debts`, `accounts`). So has each
slice (`slice_prices`). Hard limits make an arm urgent (`deadlines`). An arm's boost is its prices times what
serving would do to their quantities, and for an urgent arm more than all other bids together.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from slotwise_solver.base.arrays import Bools, Floats, raveled
from slotwise_solver.cells.cell import Cell
from slotwise_solver.models.model import gain
from slotwise_solver.promises.promise import Promise, Quantity
from slotwise_solver.step.guard import debts, learned_steps, slice_prices
from slotwise_solver.step.guard.accounts import Account
from slotwise_solver.step.guard.boosts import boost_scores
from slotwise_solver.step.guard.deadlines import Deadlines, press
from slotwise_solver.step.ledger import Outcome
from slotwise_solver.step.memory import Columns, Memory
from slotwise_solver.step.plan import CohortPlan
from slotwise_solver.step.situation import Situation

_SHARE, _REWARD, _WAIT = Quantity.SHARE, Quantity.REWARD, Quantity.WAIT


@dataclass(frozen=True)
class Guard:
    """The parts that are fixed for a plan.

    Attributes:
        effects: [3, rows, H]: what one unit adds to each quantity but the wait.
        reporting: [N], the arms whose penalties are known only from reports; None if there are none.
    """

    cell: Cell
    accounts: list[Account]
    effects: Floats
    deadlines: Deadlines | None
    reporting: Bools | None

    @classmethod
    def of(cls, cell: Cell, parts: list[CohortPlan]) -> Self:
        """Until a plan brings the table `effect`, a penalty's is that over two slots."""
        penalties = cell.stack(
            part.tables.get("effect", cohort.model.penalty_lookahead) * cohort.penalised
            for cohort, part in zip(cell.cohorts, parts, strict=True)
        )
        rewards = cell.stack(
            gain(cell.rewards(c)) if c.model.kind.has_rate else c.model.rate for c in cell.cohorts
        )
        effects = np.array([np.ones_like(rewards), rewards, penalties])
        accounts = [
            Account.of(cell, promised, parts, effects[promised.promise.quantity])
            for promised in cell.promises
            if promised.promise.quantity != Quantity.WAIT
        ]
        reporting = cell.per_arm(
            lambda c: c.penalised and c.model.penalties is None and not c.model.unknown_rewards
        )
        return cls(
            cell, accounts, effects, Deadlines.of(cell), reporting.astype(bool) if reporting.any() else None
        )

    def observe(self, memory: Memory, outcome: Outcome) -> Memory:
        return (
            memory
            if self.reporting is None
            else learned_steps.remember_penalties(self.reporting, memory, outcome)
        )

    def revise(self, memory: Memory, old: Outcome, new: Outcome) -> Memory:
        """For a slot that was entered as `old`, and is now known to have been `new`."""
        memory = memory.updated(
            {a.debt: memory[a.debt] + a.excess(new) - a.excess(old) for a in self.accounts}
        )
        if new.penalties is not None:
            told = (
                new.penalties
                if old.penalties is None
                else np.where(new.penalties == old.penalties, np.nan, new.penalties)
            )
            memory = self.observe(memory, new._replace(penalties=told))
        return slice_prices.revise(self.cell.slices, memory, old, new) if self.cell.slices else memory

    def effects_now(self, account: Account, situation: Situation) -> Floats:
        """[..., N, H]: what serving each arm would add to the promise's penalty; 0 for an arm without it."""
        promise: Promise = account.promise
        effects = situation.at.read(self.effects[promise.quantity])
        if promise.quantity == Quantity.PENALTY and self.reporting is not None:
            effects += (learned_steps.reported_effects(situation.memory, account.budgets) * self.reporting)[
                ..., None
            ]
        effects *= promise.sign * ~np.isnan(account.budgets)[:, None]
        return np.where(self.cell.states.usable[situation.at.rows][..., None] | (effects > 0), effects, 0.0)

    def prices(self, situation: Situation, outcome: Outcome | None, scores: Floats) -> tuple[Floats, Memory]:
        """Enter the last slot in the debts, and return [5, ..., N].

        Those are what a unit of each quantity is worth to the arm's promises, its urgency in the place of the
        wait, and last what a service adds to a penalty that is only reported.
        """
        memory, shape = situation.memory, situation.memory.shape
        totals = {"spreads": memory.draft_total("spreads"), "log_spread": memory.draft_total("log_spread")}
        prices, spreads = np.zeros((5, *shape)), np.empty(totals["spreads"].size)
        debts.follow_spread(
            scores, situation.available, totals["spreads"].ravel(), totals["log_spread"].ravel(), spreads
        )

        columns: Columns = {}
        due = np.full(shape, np.inf) if self.deadlines else None
        for account in self.accounts:
            promise, terms, slots = account.promise, account.terms, memory["slots"]
            if promise.quantity != _SHARE:
                terms = self._learned_terms(account, situation, prices, columns)
            elif promise.floor and "futile" in memory.arms:
                slots = slots - memory["futile"]
            seen, counted = outcome.of(promise) if outcome else (np.zeros(shape), np.zeros(shape, bool))
            debt, offset = memory.draft(account.debt, np.float64), memory.draft(account.offset, np.float64)
            own_due = due if due is not None and promise.owes_service else np.empty((0,) * len(shape))
            arguments = (seen, counted, slots, terms, account.gains, promise.sign, spreads)
            debts.steer(prices[promise.quantity], own_due, debt, offset, *arguments)
            columns |= {
                account.debt: debt.astype(account.precision),
                account.offset: offset.astype(np.float32),
            }
        memory = memory.updated(columns, totals)

        if self.cell.slices and self.cell.ids:
            by_slice, memory = slice_prices.steer(
                self.cell.slices, memory, outcome, situation.wanted(self.cell), spreads
            )
            prices[_SHARE] += by_slice
        if (limits := self.deadlines) and due is not None:
            usable = situation.available & self.cell.states.usable[situation.at.rows]
            waits = memory["wait"]
            press(prices[_WAIT], due, waits, usable, *limits[1:])
            if (
                limits.tempting is not None
            ):  # the nearer the limit, the more of a forced service this one saves
                prices[_SHARE] += (
                    spreads.reshape(*shape[:-1], 1) * np.minimum((waits + 1) * limits.tempting, 1.0) ** 2
                )
        return prices, memory

    def _learned_terms(
        self, account: Account, situation: Situation, prices: Floats, columns: Columns
    ) -> Floats:
        memory, budgets = situation.memory, account.budgets
        if account.promise.quantity == Quantity.REWARD:
            if "typical_rate" not in columns:
                least = np.abs(budgets) / account.terms[:, debts.UNITS]
                rates = situation.unit_rates(self.cell, self.effects[_REWARD]).mean(axis=-1)
                typical = columns["typical_rate"] = memory.draft("typical_rate", np.float64)
                learned_steps.follow_rates(
                    *raveled(typical, rates, situation.available, memory["slots"], least)
                )
            return account.with_steps(columns["typical_rate"])
        if self.reporting is None:
            return account.terms
        effects = prices[-1] = learned_steps.reported_effects(memory, budgets) * self.reporting
        over = memory["idle_penalty"] - budgets
        paces = np.maximum(np.minimum(np.abs(over), np.abs(over + effects)), 1e-9 * np.abs(effects))
        return account.with_steps(np.where(self.reporting, np.abs(effects), np.nan), paces)

    def boosts(self, prices: Floats, situation: Situation, scores: Floats) -> Floats:
        """[..., N, H], to add to the scores."""
        boosts = np.empty(scores.shape)
        boost_scores(
            boosts,
            scores,
            prices,
            situation.at.rows,
            situation.available,
            self.cell.states.usable,
            self.effects,
        )
        return boosts
