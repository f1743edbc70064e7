"""What one service moves a quantity by, where the tables do not say: reported penalties, and rates."""

import numpy as np

from slotwise_solver.base.arrays import Bools, Floats
from slotwise_solver.step.ledger import Outcome
from slotwise_solver.step.memory import Columns, Memory

_PENALTY_REPORTS, _RATE_SLOTS = 200, 500  # what the running means remember


def remember_penalties(own: Bools, memory: Memory, outcome: Outcome) -> Memory:
    """For the arms in `own`, follow the mean penalty in served slots and in the others."""
    if outcome.penalties is None:
        return memory
    known = own & ~np.isnan(outcome.penalties)
    columns: Columns = {}
    for name, applies in (("served", outcome.actions > 0), ("idle", outcome.actions == 0)):
        mean, count = memory[f"{name}_penalty"], memory[f"{name}_reports"] + (known & applies)
        moved = mean + (outcome.penalties - mean) / np.clip(count, 1, _PENALTY_REPORTS)
        columns[f"{name}_penalty"] = np.where(known & applies, moved, mean) * own
        columns[f"{name}_reports"] = count * own
    return memory.updated(columns)


def reported_effects(memory: Memory, budgets: Floats) -> Floats:
    """[..., N]. An arm that breaks its budget while idle, and was never served, is tried in hope."""
    idle = memory["idle_penalty"]
    effects: Floats = np.where(
        memory["served_reports"] > 0, memory["served_penalty"] - idle, 2 * np.fmin(budgets - idle, 0.0)
    )
    return effects


def typical_rates(memory: Memory, rates: Floats, least: Floats, available: Bools) -> Floats:
    """[..., N]: the running mean of what a unit would earn. One in a deep fade counts as `least`."""
    before, rates = memory["typical_rate"], np.fmax(rates, least)
    weight = np.where(before > 0, 1 / np.minimum(memory["slots"] + 1, _RATE_SLOTS), 1.0)
    typical: Floats = before + available * weight * (rates - before)
    return typical
