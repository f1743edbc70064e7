"""The running record of what each arm got. Only the slots in which an arm is available count.

A slot enters the record when the next one arrives, since that brings its feedback. Until then it
waits in the columns `state` (1 + the state, 0 if absent) and `action`, and for flows `units` and `carried`.

`waited` counts all slots since an arm's last service, and breaks ties. `wait` counts only those in which it
could have used one, and is what `max_wait` limits.
"""

from typing import Any, NamedTuple

import numpy as np

from slotwise_solver.base.arrays import Bools, Floats, Ints
from slotwise_solver.base.jit import kernel
from slotwise_solver.cells.cell import Cell
from slotwise_solver.promises.promise import Promise, Quantity
from slotwise_solver.step.memory import Columns, Feedback, Memory, Report
from slotwise_solver.step.table_rows import TableRows

COUNTS = ("slots", "served", "waited", "wait", "longest_wait")


class Outcome(NamedTuple):
    """A past slot, with feedback in place of the model's expectations wherever there was some.

    Attributes:
        usable: Where the arm was available, and could have done something with a grant.
        units: How many it was granted.
        rewards: 0 for an absent arm, but for bytes that were delivered to it.
        penalties: NaN where neither the model nor the feedback has one; None if that is everywhere.
        unrewarded: Where the reward is only an estimate, which the arm's own mean leaves out.
    """

    at: TableRows
    available: Bools
    usable: Bools
    actions: Ints
    units: Floats
    rewards: Floats
    penalties: Floats | None
    unrewarded: Bools | None

    def of(self, promise: Promise) -> tuple[Floats, Bools]:
        """The promise's quantity in this slot, and where the slot counts toward it."""
        if promise.quantity != Quantity.PENALTY:
            seen = self.rewards if promise.quantity == Quantity.REWARD else self.units
            return seen, self.usable if promise.owes_service else self.available
        penalties = np.nan * self.rewards if self.penalties is None else self.penalties
        return penalties, ~np.isnan(penalties)


def open_slot(memory: Memory, report: Report, actions: Ints) -> Memory:
    waiting: Columns = {"state": (report.states + 1).astype(np.int16), "action": actions.astype(np.int8)}
    return memory.updated(waiting, slot=report.slot)


def last_outcome(cell: Cell, memory: Memory, feedback: Feedback) -> Outcome:
    layout, payoffs = cell.states, cell.payoffs
    rows, shape = memory.draft("state", np.int64), memory.shape
    actions = (memory["action"] if feedback.applied is None else feedback.applied).astype(np.int64, "C")
    available, usable, units, rewards = (
        np.empty(shape, bool),
        np.empty(shape, bool),
        np.empty(shape),
        np.empty(shape),
    )
    recall(
        rows,
        actions,
        available,
        usable,
        units,
        rewards,
        layout.base,
        layout.sizes,
        layout.usable,
        payoffs.rewards,
    )
    at = TableRows(rows)
    if layout.hidden:
        at = TableRows.of(cell, memory, memory["state"] - 1)
        rewards = at.pick(payoffs.rewards, actions) * available
    if flows := cell.flows:
        granted = flows.is_flow & (actions > 0) & (memory["units"] > 0)
        units, rewards = (
            np.where(granted, memory["units"], units),
            np.where(granted, memory["carried"], rewards),
        )
    if feedback.rewards is not None:
        rewards = _reported(feedback.rewards, rewards) * available
    if flows and feedback.delivered is not None:  # a late grant may carry them when the queue looked empty
        rewards = _reported(feedback.delivered / flows.bytes_per_mbps, rewards)
    unrewarded = None
    if payoffs.unknown_rewards is not None:
        unrewarded = (
            payoffs.unknown_rewards & available & (feedback.rewards is None or np.isnan(feedback.rewards))
        )
    penalties = feedback.penalties
    if payoffs.penalties is not None:
        penalties = _reported(penalties, at.pick(payoffs.penalties, actions))
    if penalties is not None:
        penalties = np.where(available, penalties, np.nan)
    return Outcome(at, available, usable, actions, units, rewards, penalties, unrewarded)


@kernel
def recall(
    rows: Ints,
    actions: Ints,
    available: Bools,
    usable: Bools,
    units: Floats,
    rewards: Floats,
    base: Ints,
    sizes: Ints,
    usable_rows: Bools,
    table: Floats,
) -> None:
    """`rows` and `actions` come as the memory has them. States and resources may have gone since."""
    for start in range(0, rows.size, max(len(base), 1)):
        for n in range(len(base)):
            i = np.uint64(start + n)
            there, row = rows.flat[i] > 0, np.uint64(base[n] + max(min(rows.flat[i], sizes[n]) - 1, 0))
            action = np.uint64(min(actions.flat[i], table.shape[1] - 1) * there)
            rows.flat[i], actions.flat[i], units.flat[i] = row, action, action > 0
            available.flat[i], usable.flat[i] = there, there & usable_rows[row]
            rewards.flat[i] = table[row, action] * there


def _reported(reported: Floats | None, expected: Floats) -> Floats:
    return expected if reported is None else np.where(np.isnan(reported), expected, reported)


def close_slot(memory: Memory, outcome: Outcome) -> Memory:
    arms = {name: memory.draft(name, np.int64) for name in COUNTS}
    arms["reward"] = memory.draft("reward", np.float64)
    totals = {"slots": memory.draft_total("slots"), "reward": memory.draft_total("reward")}
    columns: Any = (*arms.values(), totals["slots"].ravel(), totals["reward"].ravel())
    if enter(outcome.available, outcome.usable, outcome.actions, outcome.rewards, *columns):
        futile = outcome.available & ~outcome.usable
        arms["futile"] = memory["futile"] + futile
        arms["futile_served"] = memory["futile_served"] + futile * outcome.actions.astype(bool)
    if outcome.unrewarded is not None:
        arms["reward"] = memory["reward"] + outcome.rewards * ~outcome.unrewarded
        arms["unrewarded"] = memory["unrewarded"] + outcome.unrewarded
    if outcome.penalties is not None:
        known = ~np.isnan(outcome.penalties)
        arms["penalty_slots"] = memory["penalty_slots"] + known
        arms["penalty"] = memory["penalty"] + np.where(known, outcome.penalties, 0.0)
    return memory.updated(arms, totals)


@kernel
def enter(
    available: Bools,
    usable: Bools,
    actions: Ints,
    rewards: Floats,
    slots: Ints,
    served: Ints,
    waited: Ints,
    wait: Ints,
    longest_wait: Ints,
    reward: Floats,
    cell_slots: Floats,
    cell_reward: Floats,
) -> bool:
    """True if some arm was available in a state where service is futile."""
    size, futile = slots.shape[-1], False
    for run in range(cell_slots.size):
        earned = 0.0
        for i in range(run * size, (run + 1) * size):
            idle = actions.flat[i] == 0
            slots.flat[i] += available.flat[i]
            served.flat[i] += not idle
            waited.flat[i] = (waited.flat[i] + 1) * idle
            wait.flat[i] = (wait.flat[i] + usable.flat[i]) * idle
            longest_wait.flat[i] = max(longest_wait.flat[i], wait.flat[i])
            reward.flat[i] += rewards.flat[i]
            earned += rewards.flat[i]
            futile |= bool(available.flat[i] and not usable.flat[i])
        cell_slots.flat[run] += 1
        cell_reward.flat[run] += earned
    return futile
