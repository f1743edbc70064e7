"""Serve the arms with the largest POW indices (Zamir and Hou 2026, Section 4.2)."""

from dataclasses import replace

import numpy as np
from pydantic import Field

from slotwise_solver.bandits.indices.pow import pow_indices
from slotwise_solver.bandits.policies.index_tables import index_part, index_warnings
from slotwise_solver.bandits.policies.whittle import Whittle
from slotwise_solver.bandits.policy import Policy
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.cells.roster import Cohort
from slotwise_solver.core.plan import CohortPlan, Plan


class Pow(Policy):
    name = "pow"
    matches = False

    mu_max: float | None = Field(None, ge=0, le=1e100, description="The cap on the penalty price (U).")

    def plan(self, cell: Cell) -> Plan:
        whittle = Whittle().plan(cell)
        # By default, mu_max x the penalty's range = max(5 reward ranges, 4 x the largest Whittle index).
        indices = [part.tables["index"] for part in whittle.cohorts.values()]
        reach = max([5 * cell.payoffs.unit, *(4 * float(np.abs(table).max()) for table in indices)])
        parts = {
            cohort.key: self._part(cell, cohort, reach) or whittle.cohorts[cohort.key]
            for cohort in cell.cohorts
        }
        plan = Plan(self.name, self.model_dump(), parts)
        return replace(plan, warnings=index_warnings(cell, plan))

    def _part(self, cell: Cell, cohort: Cohort, reach: float) -> CohortPlan | None:
        if not (guarantee := cohort.main_guarantee):
            return None
        tables = cohort.model.tables()
        cap = reach / guarantee.span if self.mu_max is None else self.mu_max
        arm = (tables.transitions, tables.rewards, guarantee.excess(tables.rewards.shape[1]).T, 0.0)
        return index_part(
            cohort.model, pow_indices(*arm, cell.spec.discount, min(cap, 1e100), initial=tables.initial)
        )
