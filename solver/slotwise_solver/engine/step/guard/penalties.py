"""What a service adds to a penalty that no table has, and that comes only in reports."""

import numpy as np

from slotwise_solver.core.arrays import Bools, Floats
from slotwise_solver.core.records import Rows, State
from slotwise_solver.engine.step.guard.constants import PENALTY_REPORTS
from slotwise_solver.engine.step.situation import Situation
from slotwise_solver.engine.step.state import Outcome


class Reported(State):
    """The running means of the reported penalty, in served slots and in the others."""

    served_penalty: float
    served_reports: int
    idle_penalty: float
    idle_reports: int


def follow(means: Rows[Reported], outcomes: Rows[Outcome], own: Bools, fresh: Bools) -> None:
    """For the arms in `own`, with the penalties that are `fresh`."""
    for name, applies in (("served", outcomes["action"] > 0), ("idle", outcomes["action"] == 0)):
        mean, count = means[f"{name}_penalty"], means[f"{name}_reports"] + (fresh & applies)
        moved = mean + (outcomes["penalty"] - mean) / np.clip(count, 1, PENALTY_REPORTS)
        means[f"{name}_penalty"] = np.where(fresh & applies, moved, mean) * own
        means[f"{name}_reports"] = count * own


def effects(means: Rows[Reported], budgets: Floats) -> Floats:
    """[R, N]. An arm that breaks its budget while idle, and was never served, is tried in hope."""
    idle, served = means["idle_penalty"], means["served_penalty"]
    found: Floats = np.where(means["served_reports"] > 0, served - idle, 2 * np.fmin(budgets - idle, 0.0))
    return found


def learn_steps(situation: Situation, budgets: Floats, own: Bools) -> None:
    means, reported = situation.memory[Reported], situation.arrays.reported
    moves, over = effects(means, budgets), means["idle_penalty"] - budgets
    reported["step"] = np.where(own, moves, np.nan)
    reported["pace"] = np.maximum(np.minimum(np.abs(over), np.abs(over + moves)), 1e-9 * np.abs(moves))
