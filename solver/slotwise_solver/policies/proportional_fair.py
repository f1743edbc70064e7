"""Serve the arms whose present rate is largest against the average that they have been getting.

An arm's rate is what serving adds to the slot's reward. Where that is always nothing, as for ages
and queues, it is what serving adds to the next slot's.
"""

import numpy as np
from pydantic import Field

from slotwise_solver.base.arrays import Floats
from slotwise_solver.cells.roster import Cohort
from slotwise_solver.step.ledger import Outcome
from slotwise_solver.step.memory import Memory
from slotwise_solver.step.policy import LivePlan, Policy, Situation


class ProportionalFair(Policy):
    name = "proportional-fair"

    averaging: float = Field(0.01, gt=0, le=1, description="The weight of the newest slot in the average.")

    def quick_tables(self, cohort: Cohort) -> dict[str, Floats]:
        return {"rate": np.maximum(cohort.model.rate, 0.0)}

    def score(self, plan: LivePlan, situation: Situation) -> Floats:
        rate = situation.at.read(plan.tables["rate"])
        scores: Floats = rate / np.maximum(situation.memory["average_rate"][..., None], 1e-6 * rate + 1e-300)
        return scores

    def remember(self, plan: LivePlan, memory: Memory, outcome: Outcome) -> Memory:
        surprise = outcome.rewards - outcome.at.pick(plan.cell.payoffs.rewards, outcome.actions)
        rate = outcome.at.pick(plan.tables["rate"], np.maximum(outcome.actions - 1, 0)) + surprise
        received = np.maximum(rate, 0.0) * (outcome.actions > 0)
        average = memory["average_rate"]
        return memory.updated(
            {"average_rate": average + self.averaging * outcome.available * (received - average)}
        )
