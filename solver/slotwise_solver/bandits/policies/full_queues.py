"""Corrections for capped queues. A full one cannot grow, so its index drops and it may never be served."""

from dataclasses import replace

import numpy as np

from slotwise_solver.bandits.bound.prices import action_costs
from slotwise_solver.bandits.bound.relaxation import is_affordable, relax
from slotwise_solver.bandits.indices.policy_iteration import advantages
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.cells.roster import Cohort
from slotwise_solver.core.plan import CohortPlan, Plan


def at_risk(cell: Cell) -> list[Cohort]:
    """The cohorts whose gain from service is lower in their last state than in the one before."""
    capped = (cohort for cohort in cell.cohorts if cohort.model.saturates and cohort.model.size > 1)
    return [c for c in capped if (c.model.lookahead[-1] < (1 - 1e-9) * c.model.lookahead[-2]).any()]


def is_overloaded(cell: Cell) -> bool:
    """Whether, at the relaxed problem's prices plus 2%, it is optimal never to serve some full queue."""

    def given_up(cohort: Cohort) -> bool:
        net = cohort.model.rewards - 1.02 * action_costs(cell, cohort, relax(cell).prices)
        return bool(advantages(cohort.model.tables().transitions, net, 1.0)[-1].max() <= 0)

    return is_affordable(cell) and any(
        given_up(cohort) for cohort in at_risk(cell) if any(cell.allows(cohort))
    )


def rescued(cell: Cell, plan: Plan) -> Plan:
    """The plan with each capped queue's index made non-decreasing in its length."""
    parts = dict(plan.cohorts)
    for cohort in at_risk(cell):
        part = parts[cohort.key]
        rising = np.maximum.accumulate(part.tables["index"])
        tilt = 1e-6 * np.arange(len(rising))[:, None] * (rising > part.tables["index"])  # longest first
        parts[cohort.key] = CohortPlan({"index": rising + tilt * np.abs(rising)}, part.facts)
    return replace(plan, cohorts=parts)
