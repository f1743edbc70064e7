"""The fused slot of index tables on one resource, with at most one kind of share promised."""

from typing import Any, NamedTuple

import numpy as np

from slotwise_solver.base.arrays import Bools, Floats, Ints, owned
from slotwise_solver.base.jit import kernel
from slotwise_solver.cells.cell import Cell
from slotwise_solver.promises.promise import Quantity
from slotwise_solver.step.fused.blocks import COUNTS, TOTALS, Blocks, Layout, close_slot
from slotwise_solver.step.guard import Guard
from slotwise_solver.step.guard.boosts import boost_scores
from slotwise_solver.step.guard.deadlines import press
from slotwise_solver.step.guard.debts import follow_spread, steer
from slotwise_solver.step.ledger import recall
from slotwise_solver.step.memory import Memory, Report
from slotwise_solver.step.selection import bar
from slotwise_solver.step.selection.ties import rank
from slotwise_solver.step.selection.top import admit, lowest_of_best
from slotwise_solver.step.table_rows import place

_NO_REWARDS = np.empty(0)


class FusedIndex(NamedTuple):
    """What is fixed for a plan.

    Attributes:
        fixed: The kernel's last arguments.
    """

    layout: Layout
    fixed: tuple[Any, ...]

    @classmethod
    def of(cls, cell: Cell, index: Floats, guard: Guard | None, *, fills: bool) -> "FusedIndex | None":
        """None for a cell that it does not cover. `guard` is None unless it is on."""
        spec, layout, payoffs, capacity = cell.spec, cell.states, cell.payoffs, cell.spec.total_capacity
        extras = (
            layout.hidden,
            cell.objective,
            cell.slices,
            cell.flows,
            payoffs.penalties,
            payoffs.unknown_rewards,
        )
        plain = len(cell.resources) == 1 and spec.weight_budget is None and 0 < capacity < len(cell.ids)
        if not (plain and cell.access.allows_all and all(extra is None for extra in extras)):
            return None
        names: tuple[str, ...] = ()
        sign, terms, gains, effects = 0, np.empty((0, 0)), np.empty(0), np.empty((0, 0, 0))
        limits, horizon = np.empty((4, 0)), 0
        if guard:
            if [promised.promise.quantity for promised in cell.promises] != [Quantity.SHARE]:
                return None
            (account,) = guard.accounts
            names, sign = (account.debt, account.offset), account.promise.sign
            terms, gains, effects = account.terms, account.gains, guard.effects
            if guard.deadlines:
                limits, horizon = np.array(guard.deadlines[1:-1]), guard.deadlines.horizon
        tables = (layout.base, layout.sizes, layout.usable, payoffs.rewards, owned(index))
        totals = (*TOTALS, *("spreads", "log_spread") * bool(guard))
        return cls(
            Layout(COUNTS, ("reward", *names), totals, names),
            (
                *tables,
                terms,
                gains,
                effects,
                limits,
                horizon,
                sign,
                capacity,
                fills,
                bool(spec.fill),
                spec.seed,
            ),
        )

    @staticmethod
    def takes(report: Report) -> bool:
        return report.capacities is None and report.feedback.penalties is None

    def decide(self, memory: Memory, report: Report) -> tuple[Ints, Floats, Floats, None, None, Memory]:
        """The fields of a `Decision`, and the next memory."""
        after, rewards, size = (
            Blocks.draft_of(memory, self.layout, report.slot),
            report.feedback.rewards,
            memory.shape[0],
        )
        actions, scores, boosts = np.empty(size, np.int64), np.empty((size, 1)), np.zeros((size, 1))
        told = (report.slot, report.states, _NO_REWARDS if rewards is None else rewards)
        _slot(actions, scores, boosts, after.counts, after.numbers, after.sums, *told, *self.fixed)
        return actions, scores, boosts, None, None, after


@kernel
def _slot(
    actions: Ints,
    scores: Floats,
    boosts: Floats,
    counts: Ints,
    numbers: Floats,
    sums: Floats,
    slot: int,
    states: Ints,
    reported: Floats,
    base: Ints,
    sizes: Ints,
    usable_rows: Bools,
    reward_table: Floats,
    index: Floats,
    terms: Floats,
    gains: Floats,
    effects: Floats,
    limits: Floats,
    horizon: int,
    sign: int,
    capacity: int,
    fills: bool,
    must_fill: bool,
    seed: int,
) -> None:
    size = len(actions)
    slots, served, waited, wait = counts[0], counts[1], counts[2], counts[3]
    futile, rows, last_actions = counts[5], counts[7], counts[8]
    were_there, could_use, there = (
        np.empty(size, np.bool_),
        np.empty(size, np.bool_),
        np.empty(size, np.bool_),
    )
    units, rewards, counted = np.empty(size), np.empty(size), np.empty(size, np.int64)

    # Observe.
    recall(rows, last_actions, were_there, could_use, units, rewards, base, sizes, usable_rows, reward_table)
    for n in range(len(reported)):
        rewards[n] = rewards[n] if np.isnan(reported[n]) else reported[n] * were_there[n]
    close_slot(counts, numbers[0], sums, were_there, could_use, rewards)
    for n in range(size):
        rows[n], there[n], counted[n] = states[n], states[n] >= 0, slots[n] - futile[n] * (sign < 0)

    # Score.
    place(rows, base, sizes)
    for n in range(size):
        scores[n, 0] = index[rows[n], 0]

    # Guard.
    if sign:
        prices, spreads, due = np.zeros((5, size)), np.empty(1), np.full(size * (sign < 0), np.inf)
        follow_spread(scores, there, sums[2:3], sums[3:4], spreads)
        counts_now = could_use if sign < 0 else were_there
        steer(prices[0], due, numbers[1], numbers[2], units, counts_now, counted, terms, gains, sign, spreads)
        for n in range(size):
            numbers[1, n] = np.float32(numbers[1, n])
        if sign < 0:
            for n in range(size):
                could_use[n] = there[n] and usable_rows[rows[n]]
            press(prices[3], due, wait, could_use, limits[0], limits[1], limits[2], limits[3], horizon)
        boost_scores(boosts, scores, prices, rows, there, usable_rows, effects)

    # Select.
    totals, ranks = np.empty(size), np.empty(size)
    for n in range(size):
        totals[n] = scores[n, 0] + boosts[n, 0]
    if must_fill:
        for n in range(size):
            totals[n] = totals[n] if there[n] else -np.inf
    else:
        bar(totals, boosts.ravel(), there, scores.shape[1], fills)
    rank(ranks, waited, served, slots, seed, slot)
    admit(actions, totals, np.full(1, lowest_of_best(totals, capacity)), ranks, capacity)
    for n in range(size):
        rows[n], last_actions[n] = states[n] + 1, actions[n]
