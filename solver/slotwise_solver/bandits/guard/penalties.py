"""What a service adds to an arm's penalty: by its model, or else by the penalties that were reported."""

from dataclasses import replace

import numpy as np

from slotwise_solver.bandits.guard.constants import PENALTY_REPORTS
from slotwise_solver.bandits.guard.records import ReportedStep
from slotwise_solver.bandits.indices.policy_iteration import advantages
from slotwise_solver.core.arrays import Bools, Floats
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.memory import Memory
from slotwise_solver.core.models.model import Model
from slotwise_solver.core.plan import CohortPlan, Plan
from slotwise_solver.core.records import Rows, State
from slotwise_solver.core.state import Outcome

_DISCOUNT = 0.99  # So that a service's effect on the penalty counts for about 100 slots.


def with_effects(cell: Cell, plan: Plan) -> Plan:
    """Add the table that the guard steers a penalty by, if any arm has a promise about one."""
    if not any(cohort.penalised for cohort in cell.cohorts):
        return plan
    parts = {}
    for cohort in cell.cohorts:
        part, model = plan.cohorts[cohort.key], cohort.model
        effect = model.solved(_modelled_effect) if cohort.penalised else np.zeros_like(model.lookahead)
        parts[cohort.key] = CohortPlan(part.tables | {"effect": effect}, part.facts)
    return replace(plan, cohorts=parts)


def _modelled_effect(model: Model) -> Floats:
    """[S, H]: what serving adds to the discounted penalty, if the arm does its best to avoid it afterwards.

    Steering by this alone reaches the lowest penalty there is, so enough of it meets any feasible budget.
    """
    if model.penalties is None:
        return model.penalty_lookahead
    effect = -advantages(model.tables().transitions, -model.penalties, _DISCOUNT)
    return np.where(np.abs(effect) <= 1e-12 * np.abs(model.penalties).max(), 0.0, effect)


class Reported(State):
    """The running means of the reported penalty, in served slots and in the others."""

    served_penalty: float
    served_reports: int
    idle_penalty: float
    idle_reports: int


def follow(means: Rows[Reported], outcomes: Rows[Outcome], own: Bools, fresh: Bools) -> None:
    """Enter the penalties that are marked `fresh` in the means of the arms in `own`."""
    for name, applies in (("served", outcomes["action"] > 0), ("idle", outcomes["action"] == 0)):
        mean, count = means[f"{name}_penalty"], means[f"{name}_reports"] + (fresh & applies)
        moved = mean + (outcomes["penalty"] - mean) / np.clip(count, 1, PENALTY_REPORTS)
        means[f"{name}_penalty"] = np.where(fresh & applies, moved, mean) * own
        means[f"{name}_reports"] = count * own


def effects(means: Rows[Reported], budgets: Floats) -> Floats:
    """[R, N]: the mean penalty of a served slot less that of an idle one.

    For an arm that breaks its budget while idle, and was never served, serving is assumed to help.
    """
    idle, served = means["idle_penalty"], means["served_penalty"]
    found: Floats = np.where(means["served_reports"] > 0, served - idle, 2 * np.fmin(budgets - idle, 0.0))
    return found


def learn_steps(memory: Memory, budgets: Floats, own: Bools) -> None:
    """Fill in the `ReportedStep` of the arms in `own`."""
    means, reported = memory[Reported], memory[ReportedStep]
    moves, over = effects(means, budgets), means["idle_penalty"] - budgets
    reported["step"] = np.where(own, moves, np.nan)
    reported["pace"] = np.maximum(np.minimum(np.abs(over), np.abs(over + moves)), 1e-9 * np.abs(moves))
