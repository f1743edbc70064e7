"""Serve the arms with the largest Whittle indices (Akbarzadeh and Mahajan, Section 2.4).

The planner also takes arms that are the same on each of several resources, which `auto` makes use of.
"""

from dataclasses import replace

import numpy as np
from pydantic import Field

from slotwise_solver.bandits.bound.prices import promise_costs
from slotwise_solver.bandits.bound.relaxation import relax
from slotwise_solver.bandits.indices.conditions import sufficient_conditions
from slotwise_solver.bandits.indices.result import IndexResult
from slotwise_solver.bandits.indices.whittle import whittle_indices
from slotwise_solver.bandits.policies.index_tables import index_part, index_warnings
from slotwise_solver.bandits.policy import Policy
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.cells.roster import Cohort
from slotwise_solver.core.models.model import Model
from slotwise_solver.core.plan import CohortPlan, Plan, price_facts


class Whittle(Policy):
    name = "whittle"
    matches = False

    priced: bool = Field(
        False, description="Index the reward less the penalty, at the relaxed problem's penalty price."
    )

    def objection(self, cell: Cell) -> str | None:
        for place, cohort in enumerate(cell.cohorts):
            if not (result := cohort.model.solved(_indices, cell.spec.discount)).indexable:
                return f"arm '{cell.example(place)}' is {result.verdict} at discount {cell.spec.discount}"
        return None

    def plan(self, cell: Cell) -> Plan:
        plan = super().plan(cell)
        if self.priced:
            for cohort, prices in zip(cell.cohorts, relax(cell).promise_prices, strict=True):
                plan.cohorts[cohort.key] = _at_prices(
                    cohort, plan.cohorts[cohort.key], prices, cell.spec.discount
                )
        return replace(plan, warnings=index_warnings(cell, plan))

    def plan_cohort(self, cell: Cell, cohort: Cohort) -> CohortPlan:
        return cohort.model.solved(_part, cell.spec.discount)


def _indices(model: Model, discount: float) -> IndexResult:
    tables = model.tables()
    return whittle_indices(tables.transitions[:2], tables.rewards[:2], discount)


def _part(model: Model, discount: float) -> CohortPlan:
    result, tables = model.solved(_indices, discount), model.tables()
    conditions = sufficient_conditions(tables.transitions[:2], tables.rewards[:2], result.discount)
    return index_part(model, result, conditions=conditions + model.kind.conditions())


def _at_prices(cohort: Cohort, part: CohortPlan, prices: dict[str, float], discount: float) -> CohortPlan:
    if not prices:
        return part
    costs = promise_costs(cohort, prices)
    charges = (costs[:, 1:2] - costs[:, :1])[: cohort.model.size]
    if np.ptp(charges) == np.ptp(costs[: cohort.model.size, 0]) == 0:  # a constant charge shifts all indices
        indices = part.tables["index"] - charges
    else:
        tables = cohort.model.tables()
        result = whittle_indices(tables.transitions[:2], tables.rewards[:2] - costs.T[:2], discount)
        indices = index_part(cohort.model, result).tables["index"]
    return CohortPlan({"index": indices}, part.facts | price_facts(prices))
