"""Serve the arms that gain most in this slot (Akbarzadeh and Mahajan, Algorithm 2)."""

from pydantic import Field

from slotwise_solver.core.arrays import Floats
from slotwise_solver.core.cells.roster import Cohort
from slotwise_solver.core.models.model import gain
from slotwise_solver.engine.flow_policy import FlowPolicy


class Myopic(FlowPolicy):
    name = "myopic"
    baseline = True

    lookahead: bool = Field(False, description="Count the next slot too, as ages and queues need.")

    def quick_tables(self, cohort: Cohort) -> dict[str, Floats]:
        return {"index": cohort.model.lookahead if self.lookahead else gain(cohort.model.rewards)}
