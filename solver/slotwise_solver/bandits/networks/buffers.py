"""The replay buffers: each cohort's latest transitions, which are stored in the checkpoint."""

import numpy as np
import torch
from torch import Tensor

from slotwise_solver.core.arrays import Floats
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.cells.roster import Cohort
from slotwise_solver.core.models.transitions import Transitions
from slotwise_solver.core.promises.promise import Quantity

_MOST_ROWS = 2**16  # over all of a cell's buffers, which are stored again with every plan


def name_of(cell: Cell, cohort: Cohort) -> str:
    return f"buffer {cell.resources} {cohort.key}"


def extended(cell: Cell, stored: Tensor | None, fresh: Transitions | None) -> Tensor:
    """The buffer plus `fresh`: rows of state, action, reward, penalty and next state; NaN if not reported."""
    rows = torch.empty(0, 5, dtype=torch.float64) if stored is None else stored
    if fresh:
        columns = (fresh.state, fresh.action, fresh.reward, fresh.penalty, fresh.next_state)
        rows = torch.cat([rows, torch.from_numpy(np.column_stack(columns))])
    return rows[-max(_MOST_ROWS // len(cell.cohorts), 1) :].clone()


def replayed(cohort: Cohort, buffer: Tensor, unit: float, *, blend: bool) -> Floats:
    """The buffer as rows of `Problems.log`. The model supplies a reward or penalty that was not reported."""
    model, rows = cohort.model, buffer.numpy()
    rows = rows[(rows[:, [0, 4]] < model.size).all(axis=1) & (rows[:, 1] <= len(model.resources))]
    state, action = rows[:, :2].T.astype(np.int64)
    reward, excess = np.where(np.isnan(rows[:, 2]), model.rewards[state, action], rows[:, 2]), 0.0 * state
    if guarantee := cohort.main_guarantee:
        excess = guarantee.excess(model.size)[state, action]
        given = {Quantity.REWARD: rows[:, 2], Quantity.PENALTY: rows[:, 3]}.get(guarantee.promise.quantity)
        if given is not None:
            excess = np.where(np.isnan(given), excess, guarantee.promise.sign * given - guarantee.budget)
        excess = excess / guarantee.span
    reward = (reward - model.rewards.min()) / unit
    return np.column_stack([state, action > 0 if blend else action, reward, excess, rows[:, 4]])
