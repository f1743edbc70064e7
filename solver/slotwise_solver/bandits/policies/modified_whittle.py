"""The modified Whittle index, a baseline of Kaza et al., Section VII.

It is defined backward over a finite horizon. A state's index at a stage is the advantage of serving
it there, when each later stage charges that same state's index of that stage. We use the first stage's.
"""

from typing import Annotated

import numpy as np
from pydantic import Field

from slotwise_solver.bandits.policy import Policy
from slotwise_solver.core.arrays import Floats
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.cells.roster import Cohort
from slotwise_solver.core.models.model import Model
from slotwise_solver.core.plan import CohortPlan
from slotwise_solver.core.schema import Whole


class ModifiedWhittle(Policy):
    name = "modified-whittle"
    matches = False

    horizon: Annotated[int, Field(ge=1, le=1000), Whole] = 50

    def plan_cohort(self, cell: Cell, cohort: Cohort) -> CohortPlan:
        return CohortPlan({"index": cohort.model.solved(_indices, cell.spec.discount, self.horizon)})


def _indices(model: Model, discount: float, horizon: int) -> Floats:
    tables, states = model.tables(), np.arange(model.size)
    values = np.zeros((tables.rewards.shape[1], model.size))  # column s is under the prices of state s
    for _ in range(horizon):
        passive, served = tables.rewards[:, :, None] + discount * tables.transitions @ values
        indices: Floats = (served - passive)[states, states]
        values = np.maximum(passive, served - indices)
    return indices[:, None]
