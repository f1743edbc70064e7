"""What one service moves a quantity by, where the tables do not say: reported penalties, and rates."""

import numpy as np

from slotwise_solver.base.arrays import Bools, Floats, Ints
from slotwise_solver.base.jit import kernel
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


@kernel
def follow_rates(typical: Floats, rates: Floats, available: Bools, slots: Ints, least: Floats) -> None:
    """`typical` is the running mean of what a unit would earn. One in a deep fade counts as `least` [N]."""
    for i in range(len(typical)):
        if available[i]:
            weight = 1 / min(slots[i] + 1, _RATE_SLOTS) if typical[i] > 0 else 1.0
            typical[i] += weight * (np.fmax(rates[i], least[i % len(least)]) - typical[i])
