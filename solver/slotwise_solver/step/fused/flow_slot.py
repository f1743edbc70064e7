"""The fused slot of a cell of flows under `auto`, with any promises but slices and penalty budgets."""

from typing import Any, NamedTuple

import numpy as np

from slotwise_solver.base.arrays import Bools, Floats, Ints
from slotwise_solver.base.jit import kernel
from slotwise_solver.cells.cell import Cell
from slotwise_solver.cells.flows import Flows
from slotwise_solver.promises.promise import Quantity
from slotwise_solver.step import fairness
from slotwise_solver.step.flows import deadline_index
from slotwise_solver.step.flows.bidding import auction
from slotwise_solver.step.flows.queues import offer, told_of
from slotwise_solver.step.fused.blocks import COUNTS, TOTALS, Blocks, Layout, close_slot
from slotwise_solver.step.guard import Guard, learned_steps
from slotwise_solver.step.guard.deadlines import press
from slotwise_solver.step.guard.debts import BUDGET_COLUMN, STEP, UNITS, follow_spread, steer
from slotwise_solver.step.ledger import recall
from slotwise_solver.step.memory import Levels, Memory, Report
from slotwise_solver.step.selection.ties import rank

_COUNTS = (*COUNTS, "units", "age", "channel_slots", "level_slots")
_NUMBERS = ("reward", "unused", "earned", "carried", *fairness.COLUMNS, "level_mean", "typical_rate")
_TOTALS = (*TOTALS, "spreads", "log_spread", *deadline_index.PRICE)
_DEBTS, _SHARE, _WAIT = len(_NUMBERS), int(Quantity.SHARE), int(Quantity.WAIT)
_NOTHING = np.empty(0)
_NO, _YES = np.array([False, True])  # for a plain one, numba would compile each callee once more


class FusedFlows(NamedTuple):
    """What is fixed for a plan.

    Attributes:
        fixed: The kernel's last arguments.
    """

    layout: Layout
    flows: Flows
    capacities: Ints
    fixed: tuple[Any, ...]

    @classmethod
    def of(cls, cell: Cell, flows: Flows, guard: Guard | None) -> "FusedFlows | None":
        """None for a cell that it does not cover. `guard` is None unless it is on."""
        objective, states, size = cell.objective, cell.states, len(cell.ids)
        if not (flows.alone and objective and objective.common_alpha) or cell.slices:
            return None
        if cell.payoffs.penalties is not None:
            return None
        accounts, deadlines = (guard.accounts, guard.deadlines) if guard else ([], None)
        debts = tuple(name for account in accounts for name in (account.debt, account.offset))
        singles = [a.offset for a in accounts] + [a.debt for a in accounts if a.precision is np.float32]
        promised = (
            np.array([(a.promise.quantity, a.promise.sign) for a in accounts], np.int64).reshape(-1, 2),
            np.array([account.terms for account in accounts]).reshape(-1, size, 6),
            np.array([account.gains for account in accounts]).reshape(-1, 14),
            np.array(deadlines[1:-1]) if deadlines else np.empty((4, 0)),
            deadlines.horizon if deadlines else 0,
        )
        tables = (states.base, states.sizes, states.usable, cell.payoffs.rewards, cell.access.allowed)
        fair = fairness.fixed_terms(objective, cell.spec.total_capacity)[:3]
        fixed = (flows, *tables, *fair, *promised, cell.spec.seed)
        return cls(
            Layout(_COUNTS, _NUMBERS + debts, _TOTALS, tuple(singles)), flows, cell.access.capacities, fixed
        )

    @staticmethod
    def takes(report: Report) -> bool:
        return report.feedback.rewards is None and report.feedback.penalties is None

    def decide(self, memory: Memory, report: Report) -> tuple[Ints, Floats, Floats, Ints, Floats, Memory]:
        """The fields of a `Decision`, and the next memory."""
        after, delivered = Blocks.draft_of(memory, self.layout, report.slot), report.feedback.delivered
        told = told_of(report, after.rest, self.flows)
        if told[-1].size:
            after.rest = after.rest.updated({"batches": told[-1]})
        delivered = _NOTHING if delivered is None else delivered
        capacities = self.capacities if report.capacities is None else report.capacities
        slot: tuple[Any, ...] = (
            report.slot,
            report.slot - (memory.slot or 0),
            report.states,
            *told,
            capacities,
            delivered,
        )
        blocks = (after.counts, after.numbers, after.sums)
        found = _slot(*blocks, *slot, *self.fixed)
        return after.counts[8].copy(), *found, after


@kernel
def _slot(
    counts: Ints,
    numbers: Floats,
    sums: Floats,
    slot: int,
    passed: int,
    states: Ints,
    levels: Levels,
    backlogs: Floats,
    told_delays: Floats,
    batches: Floats,
    capacities: Ints,
    delivered: Floats,
    flows: Flows,
    base: Ints,
    sizes: Ints,
    usable_rows: Bools,
    table: Floats,
    allowed: Bools,
    objective: Floats,
    fair: Bools,
    capacity: int,
    kinds: Ints,
    terms: Floats,
    gains: Floats,
    limits: Floats,
    horizon: int,
    seed: int,
) -> tuple[Floats, Floats, Ints, Floats]:
    size, width = allowed.shape
    slots, wait, rows, actions, granted = counts[0], counts[3], counts[7], counts[8], counts[9]
    unused, earned, last_carried, spans, mean_rates = (
        numbers[1],
        numbers[2],
        numbers[3],
        numbers[6],
        numbers[7],
    )
    masks, work = np.empty((3, size), np.bool_), np.empty((8, size))
    were_there, could_use, there = masks[0], masks[1], masks[2]
    units, rewards, needs, delays, urgencies, means, weights = (
        work[0],
        work[1],
        work[2],
        work[3],
        work[4],
        work[5],
        work[6],
    )

    # Observe.
    recall(rows, actions, were_there, could_use, units, rewards, base, sizes, usable_rows, table)
    for n in range(size):
        if actions[n] > 0 and granted[n] > 0:
            units[n], rewards[n] = granted[n], last_carried[n]
        if len(delivered) and not np.isnan(delivered[n]):
            rewards[n] = delivered[n] / flows.bytes_per_mbps
        unused[n] += (actions[n] > 0) - units[n] / flows.units[n]
        counts[10, n], earned[n], there[n] = counts[10, n] + 1, earned[n] + rewards[n], states[n] >= 0
    close_slot(counts, numbers[0], sums, were_there, could_use, rewards)
    fairness.follow_rates(mean_rates, spans, rewards, objective[2], fair)
    rates, scores = np.empty((size, width)), np.empty((size, width))
    offer(
        rates,
        needs,
        delays,
        states,
        levels,
        backlogs,
        told_delays,
        batches,
        rewards,
        wait,
        passed,
        flows,
        base,
        table,
        allowed,
    )

    # Score.
    if flows.any_timed:
        deadline_index.weigh(urgencies, counts[12], numbers[8], rates, needs, delays, flows, sums[5])
    for n in range(size):
        means[n] = rates[n].sum() / width
    fairness.weigh(
        weights,
        counts[11],
        numbers[4],
        numbers[5],
        spans,
        mean_rates,
        means,
        there,
        objective,
        fair,
        capacity,
        _YES,
    )
    for n in range(size):
        for h in range(width):
            worth = rates[n, h] if fair[n] else urgencies[n] * rates[n, h]
            scores[n, h] = worth * weights[n] if allowed[n, h] else -np.inf

    # Guard.
    prices = np.zeros((5, size))
    if len(kinds) or horizon:
        spreads, due, rated = np.empty(1), np.full(size, np.inf), False
        follow_spread(scores, there, sums[2:3], sums[3:4], spreads)
        for a in range(len(kinds)):
            quantity, sign, own, counted = kinds[a, 0], kinds[a, 1], terms[a], slots.copy()
            debts, offsets, owed = (
                numbers[_DEBTS + 2 * a],
                numbers[_DEBTS + 2 * a + 1],
                quantity == _SHARE and sign < 0,
            )
            if quantity != _SHARE:
                own, least = own.copy(), work[7]
                for n in range(size):
                    least[n] = abs(own[n, BUDGET_COLUMN]) / own[n, UNITS]
                if not rated:
                    learned_steps.follow_rates(numbers[9], means, there, slots, least)
                for n in range(size):
                    own[n, STEP], rated = numbers[9, n], True
            for n in range(size * owed):
                counted[n] -= counts[5, n]
            seen, counts_now = units if quantity == _SHARE else rewards, could_use if owed else were_there
            steer(
                prices[quantity],
                due[: size * owed],
                debts,
                offsets,
                seen,
                counts_now,
                counted,
                own,
                gains[a],
                sign,
                spreads,
            )
            for n in range(size * (quantity == _SHARE)):
                debts[n] = np.float32(debts[n])
        if horizon:
            for n in range(size):
                could_use[n] = there[n] and usable_rows[base[n] + min(states[n], sizes[n] - 1)]
            press(prices[_WAIT], due, wait, could_use, limits[0], limits[1], limits[2], limits[3], horizon)

    # Select.
    ranks, boosts = work[7], np.empty((size, width))
    rank(ranks, counts[2], counts[1], slots, seed, slot)
    grants, carried = auction(
        boosts, sums[4:6], scores, prices, rates, needs, there, ranks, capacities, flows, _NO, _NO
    )
    for n in range(size):
        rows[n], actions[n], granted[n], last_carried[n] = states[n] + 1, 0, 0, carried[n]
        for h in range(width - 1, -1, -1):
            if grants[n, h]:
                actions[n], granted[n] = h + 1, granted[n] + grants[n, h]
    return scores, boosts, grants, carried
