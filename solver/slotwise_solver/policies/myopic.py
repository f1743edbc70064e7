"""Serve the arms that gain most in this slot (Akbarzadeh and Mahajan, Algorithm 2)."""

from pydantic import Field

from slotwise_solver.base.arrays import Floats
from slotwise_solver.cells.roster import Cohort
from slotwise_solver.models.model import gain
from slotwise_solver.step.policy import Policy


class Myopic(Policy):
    name = "myopic"
    baseline = serves_flows = True

    lookahead: bool = Field(False, description="Count the next slot too, as ages and queues need.")

    def quick_tables(self, cohort: Cohort) -> dict[str, Floats]:
        return {"index": cohort.model.lookahead if self.lookahead else gain(cohort.model.rewards)}
