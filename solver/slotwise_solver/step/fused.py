"""The commonest slot in one compiled call: the step's own kernels in its own order, with no Python between.

In a small cell, calling them one by one takes several times as long as their work. This covers index tables
on one resource, with at most one kind of share promised. A test holds it equal to the general way.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from slotwise_solver.base.arrays import Bools, Floats, Ints, owned
from slotwise_solver.base.jit import kernel
from slotwise_solver.cells.cell import Cell
from slotwise_solver.promises.promise import Quantity
from slotwise_solver.step.guard import Guard
from slotwise_solver.step.guard.boosts import boost_scores
from slotwise_solver.step.guard.deadlines import press
from slotwise_solver.step.guard.debts import follow_spread, steer
from slotwise_solver.step.ledger import COUNTS, enter, recall
from slotwise_solver.step.memory import Memory, Report
from slotwise_solver.step.selection import bar
from slotwise_solver.step.selection.ties import rank
from slotwise_solver.step.selection.top import admit, lowest_of_best
from slotwise_solver.step.table_rows import place

_COUNTS = (*COUNTS, "futile", "futile_served", "state", "action")
_TOTALS = ("slots", "reward", "spreads", "log_spread")
_NO_REWARDS = np.empty(0)


class _Blocks(Memory):
    """A memory whose columns lie in a few blocks, and get their names only if somebody asks for them."""

    __slots__ = ("blocks", "debt_names", "rest")

    def __init__(
        self, slot: int, blocks: tuple[NDArray[Any], ...], debt_names: tuple[str, ...], rest: Memory
    ) -> None:
        self.shape, self.slot, self.blocks, self.debt_names, self.rest = (
            rest.shape,
            slot,
            blocks,
            debt_names,
            rest,
        )

    def __getattr__(self, name: str) -> Any:
        if name not in ("arms", "totals"):
            raise AttributeError(name)
        counts, sums, debts = self.blocks
        arms: dict[str, Any] = dict(zip(_COUNTS, counts, strict=True))
        arms |= {
            "state": counts[-2].astype(np.int16),
            "action": counts[-1].astype(np.int8),
            "reward": sums[4:],
        }
        if not arms["futile"].any():
            del arms["futile"], arms["futile_served"]
        self.arms = self.rest.arms | arms | dict(zip(self.debt_names, debts, strict=False))
        self.totals = self.rest.totals | dict(zip(_TOTALS[: 4 if self.debt_names else 2], sums, strict=False))
        return getattr(self, name)


class Fused(NamedTuple):
    """What is fixed for a plan.

    Attributes:
        fixed: The kernel's last arguments.
    """

    debt_names: tuple[str, ...]
    fixed: tuple[Any, ...]

    @classmethod
    def of(cls, cell: Cell, index: Floats, guard: Guard | None, *, fills: bool) -> "Fused | None":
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
        return cls(names, (*tables, terms, gains, effects, limits, horizon, sign, capacity, fills, spec.seed))

    def decide(self, memory: Memory, report: Report) -> tuple[Ints, Floats, Floats, Memory]:
        """The actions, scores and boosts, and the next memory."""
        if type(memory) is _Blocks and memory.debt_names == self.debt_names:
            counts, sums, debts = memory.blocks
            blocks, rest = (counts.copy(), sums.copy(), debts.copy()), memory.rest
        else:
            counts = np.array([memory[name] for name in _COUNTS], np.int64)
            sums = np.concatenate([[memory.total(name) for name in _TOTALS], memory["reward"]])
            debts = np.array([memory[name] for name in self.debt_names], np.float32).reshape(
                -1, len(sums) - 4
            )
            blocks, rest = (counts, sums, debts), Memory(memory.shape, None, memory.arms, memory.totals)
        size, rewards = memory.shape[0], report.feedback.rewards
        actions, scores, boosts = np.empty(size, np.int64), np.empty((size, 1)), np.zeros((size, 1))
        told = (report.slot, report.states, _NO_REWARDS if rewards is None else rewards)
        _slot(actions, scores, boosts, *blocks, *told, *self.fixed)
        return actions, scores, boosts, _Blocks(report.slot, blocks, self.debt_names, rest)


@kernel
def _slot(
    actions: Ints,
    scores: Floats,
    boosts: Floats,
    counts: Ints,
    sums: Floats,
    debts: NDArray[np.float32],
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
    seed: int,
) -> None:
    size = len(actions)
    slots, served, waited, wait, longest_wait = counts[0], counts[1], counts[2], counts[3], counts[4]
    futile, futile_served, rows, last_actions = counts[5], counts[6], counts[7], counts[8]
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
    earned, cell_slots, cell_reward = sums[4:], sums[0:1], sums[1:2]
    enter(
        were_there,
        could_use,
        last_actions,
        rewards,
        slots,
        served,
        waited,
        wait,
        longest_wait,
        earned,
        cell_slots,
        cell_reward,
    )
    for n in range(size):
        futile[n] += were_there[n] and not could_use[n]
        futile_served[n] += were_there[n] and not could_use[n] and last_actions[n] > 0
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
        steer(prices[0], due, debts[0], debts[1], units, counts_now, counted, terms, gains, sign, spreads)
        if sign < 0:
            for n in range(size):
                could_use[n] = there[n] and usable_rows[rows[n]]
            press(prices[3], due, wait, could_use, limits[0], limits[1], limits[2], limits[3], horizon)
        boost_scores(boosts, scores, prices, rows, there, usable_rows, effects)

    # Select.
    totals, ranks = np.empty(size), np.empty(size)
    for n in range(size):
        totals[n] = scores[n, 0] + boosts[n, 0]
    bar(totals, boosts.ravel(), there, scores.shape[1], fills)
    rank(ranks, waited, served, slots, seed, slot)
    admit(actions, totals, np.full(1, lowest_of_best(totals, capacity)), ranks, capacity)
    for n in range(size):
        rows[n], last_actions[n] = states[n] + 1, actions[n]
