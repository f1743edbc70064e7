"""The running record of what each arm got. Only the slots in which an arm is available count.

A slot enters the record when the next one arrives, since that brings its feedback. Until then it
waits in the columns `state` (1 + the state, 0 if absent) and `action`.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from slotwise_solver.base.arrays import Bools, Floats, Ints
from slotwise_solver.base.jit import kernel
from slotwise_solver.cells.cell import Cell
from slotwise_solver.step.memory import Columns, Feedback, Memory, Report
from slotwise_solver.step.table_rows import TableRows


class Outcome(NamedTuple):
    """A past slot, with feedback in place of the model's expectations wherever there was some.

    Attributes:
        rewards: 0 for an absent arm.
        penalties: NaN where neither the model nor the feedback has one; None if that is everywhere.
        unrewarded: Where the reward is only an estimate, which the arm's own mean leaves out.
    """

    at: TableRows
    available: Bools
    actions: Ints
    rewards: Floats
    penalties: Floats | None
    unrewarded: Bools | None


def open_slot(memory: Memory, report: Report, actions: Ints) -> Memory:
    waiting: Columns = {"state": (report.states + 1).astype(np.int16), "action": actions.astype(np.int8)}
    return memory.updated(waiting, slot=report.slot)


def last_outcome(cell: Cell, memory: Memory, feedback: Feedback) -> Outcome:
    layout, payoffs = cell.states, cell.payoffs
    rows, available, rewards = (
        memory.draft("state", np.int64),
        np.empty(memory.shape, bool),
        np.empty(memory.shape),
    )
    actions = (memory["action"] if feedback.applied is None else feedback.applied).astype(np.int64, "C")
    _recall(
        rows.ravel(),
        actions.ravel(),
        available.ravel(),
        rewards.ravel(),
        layout.base,
        layout.sizes,
        payoffs.rewards,
    )
    at = TableRows(rows)
    if layout.hidden:
        at = TableRows.of(cell, memory, memory["state"] - 1)
        rewards = at.pick(payoffs.rewards, actions) * available
    if feedback.rewards is not None:
        rewards = _reported(feedback.rewards, rewards) * available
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
    return Outcome(at, available, actions, rewards, penalties, unrewarded)


@kernel
def _recall(
    rows: Ints, actions: Ints, available: Bools, rewards: Floats, base: Ints, sizes: Ints, table: Floats
) -> None:
    """`rows` and `actions` come as the memory has them. States and resources may have gone since."""
    for start in range(0, len(rows), max(len(base), 1)):
        for n in range(len(base)):
            i = start + n
            available[i] = rows[i] > 0
            rows[i] = base[n] + max(min(rows[i], sizes[n]) - 1, 0)
            actions[i] = min(actions[i], table.shape[1] - 1) * available[i]
            rewards[i] = table[rows[i], actions[i]] * available[i]


def _reported(reported: Floats | None, expected: Floats) -> Floats:
    return expected if reported is None else np.where(np.isnan(reported), expected, reported)


def close_slot(memory: Memory, outcome: Outcome) -> Memory:
    slots, served = memory.draft("slots", np.int64), memory.draft("served", np.int64)
    waited, reward = memory.draft("waited", np.int64), memory.draft("reward", np.float64)
    cell_slots, cell_reward = memory.draft_total("slots"), memory.draft_total("reward")
    _enter(
        outcome.available.ravel(),
        outcome.actions.ravel(),
        outcome.rewards.ravel(),
        slots.ravel(),
        served.ravel(),
        waited.ravel(),
        reward.ravel(),
        cell_slots.ravel(),
        cell_reward.ravel(),
    )
    arms = {"slots": slots, "served": served, "reward": reward, "waited": waited}
    if outcome.unrewarded is not None:
        arms["reward"] = memory["reward"] + outcome.rewards * ~outcome.unrewarded
        arms["unrewarded"] = memory["unrewarded"] + outcome.unrewarded
    if outcome.penalties is not None:
        known = ~np.isnan(outcome.penalties)
        arms["penalty_slots"] = memory["penalty_slots"] + known
        arms["penalty"] = memory["penalty"] + np.where(known, outcome.penalties, 0.0)
    return memory.updated(arms, {"slots": cell_slots, "reward": cell_reward})


@kernel
def _enter(
    available: Bools,
    actions: Ints,
    rewards: Floats,
    slots: Ints,
    served: Ints,
    waited: Ints,
    reward: Floats,
    cell_slots: Floats,
    cell_reward: Floats,
) -> None:
    size = len(slots) // len(cell_slots)
    for run in range(len(cell_slots)):
        earned = 0.0
        for i in range(run * size, (run + 1) * size):
            slots[i] += available[i]
            served[i] += actions[i] > 0
            waited[i] = 0 if actions[i] > 0 else waited[i] + 1
            reward[i] += rewards[i]
            earned += rewards[i]
        cell_slots[run] += 1
        cell_reward[run] += earned


@dataclass(frozen=True)
class Means:
    """Means per slot up to and with the last decision; NaN where there is nothing to average.

    Attributes:
        cell_reward: [...]; the others are [..., N].
    """

    share: Floats
    reward: Floats
    penalty: Floats
    violation: Floats
    cell_reward: Floats


def violations(cell: Cell, memory: Memory) -> Floats:
    """[..., N]: how far each arm's settled slots fall short of its guarantee, per slot."""
    with np.errstate(invalid="ignore"):
        excess = cell.excess(memory["served"] / memory["slots"], memory["penalty"] / memory["penalty_slots"])
    shortfalls: Floats = np.fmax(excess, 0.0)
    return shortfalls


def means(cell: Cell, memory: Memory) -> Means:
    if memory.slot is not None:
        memory = close_slot(memory, last_outcome(cell, memory, Feedback()))
    with np.errstate(invalid="ignore"):
        return Means(
            share=memory["served"] / memory["slots"],
            reward=memory["reward"] / (memory["slots"] - memory["unrewarded"]),
            penalty=memory["penalty"] / memory["penalty_slots"],
            violation=violations(cell, memory),
            cell_reward=memory.total("reward") / memory.total("slots"),
        )
