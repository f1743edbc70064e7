"""Serve the arms whose present rate is largest against the average that they have been getting.

An arm's rate is what serving adds to the slot's reward. Where that is always nothing, as for ages
and queues, it is what serving adds to the next slot's.

An arm that joins a running cell starts level with the others. A flow's average also falls while it has no
data.
"""

import numpy as np
from pydantic import Field

from slotwise_solver.base.arrays import Floats
from slotwise_solver.cells.roster import Cohort
from slotwise_solver.step.ledger import Outcome
from slotwise_solver.step.memory import Memory
from slotwise_solver.step.policy import LivePlan, Policy
from slotwise_solver.step.situation import FlowSlot, Situation


class ProportionalFair(Policy):
    name = "proportional-fair"
    baseline = serves_flows = True

    averaging: float = Field(0.01, gt=0, le=1, description="The weight of the newest slot in the average.")

    def quick_tables(self, cohort: Cohort) -> dict[str, Floats]:
        return {"rate": np.maximum(cohort.model.rate, 0.0)}

    def score(self, plan: LivePlan, situation: Situation) -> Floats:
        rates = situation.unit_rates(plan.cell, plan.tables["rate"])
        scores: Floats = rates / np.maximum(
            self.averages(plan, situation, rates)[..., None], 1e-6 * rates + 1e-300
        )
        return scores

    def weigh_flows(self, plan: LivePlan, situation: Situation, slot: FlowSlot) -> Floats:
        weights: Floats = 1 / np.maximum(
            situation.memory["average_rate"], 1e-6 * slot.rates.max(axis=-1) + 1e-100
        )
        return weights

    def averages(self, plan: LivePlan, situation: Situation, rates: Floats) -> Floats:
        """[..., N]. A newcomer's first goes to `situation.memory`."""
        memory = situation.memory
        averages = memory["average_rate"]
        new = (
            (memory["slots"] == 0)
            & (memory["waited"] < memory.total("slots")[..., None])
            & situation.available
        )
        if new.any():
            best = rates.max(axis=-1)
            settled = (averages > 0) & (best > 0) & situation.available
            levels = np.divide(averages, best, where=settled, out=np.zeros(best.shape))
            level = levels.sum(axis=-1, keepdims=True) / np.maximum(settled.sum(axis=-1, keepdims=True), 1)
            averages = np.where(new, best * level, averages)
            situation.memory = memory.updated({"average_rate": averages})
        return averages

    def remember(self, plan: LivePlan, memory: Memory, outcome: Outcome) -> Memory:
        surprise = outcome.rewards - outcome.at.pick(plan.cell.payoffs.rewards, outcome.actions)
        rate = outcome.at.pick(plan.tables["rate"], np.maximum(outcome.actions - 1, 0)) + surprise
        received, counted = np.maximum(rate, 0.0) * (outcome.actions > 0), outcome.available
        if flows := plan.cell.flows:
            received, counted = np.where(flows.is_flow, outcome.rewards, received), counted | flows.is_flow
        average = memory["average_rate"]
        return memory.updated({"average_rate": average + self.averaging * counted * (received - average)})

    def revise(self, plan: LivePlan, memory: Memory, old: Outcome, new: Outcome, age: int) -> Memory:
        was, now = (
            self.remember(plan, Memory(memory.shape), outcome)["average_rate"] for outcome in (old, new)
        )
        average = memory["average_rate"] + (now - was) * (1 - self.averaging) ** age
        return memory.updated({"average_rate": np.maximum(average, 0.0)})
