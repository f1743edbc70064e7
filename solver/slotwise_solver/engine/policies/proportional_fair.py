"""Proportional fair: serve the arms with the largest present rate / average rate.

An arm's rate is what serving adds to this slot's reward. If that is always 0, as for ages and queues, it is
what serving adds to the next slot's. The average is exponential, and counts what was granted whether or not
it arrived. A flow's average also decays while it has no data, and a user's flows use the sum of their
averages. An arm that joins a running cell starts with the others' mean ratio of average to rate.
"""

from typing import NamedTuple

import numpy as np
from pydantic import Field

from slotwise_solver.bandits.policy import PolicyPlan
from slotwise_solver.core.arrays import Floats
from slotwise_solver.core.bundles import bundle
from slotwise_solver.core.cells.roster import Cohort
from slotwise_solver.core.cells.terms import ArmTerms
from slotwise_solver.core.context import SlotContext
from slotwise_solver.core.jit import kernel
from slotwise_solver.core.memory import Memory
from slotwise_solver.core.records import Rows, Runs, State
from slotwise_solver.core.state import Candidate, Ledger, Outcome, Totals
from slotwise_solver.engine.flow_policy import FlowPolicy


class _Average(State):
    average_rate: float


class _Arrays(NamedTuple):
    terms: Rows[ArmTerms]
    rewards: Floats
    totals: Rows[Totals]
    ledger: Runs[Ledger]
    outcomes: Runs[Outcome]
    arms: Runs[Candidate]
    rates: Floats


def _arrays(context: SlotContext) -> _Arrays:
    cell, memory = context.cell, context.memory
    kept = cell.terms, cell.payoffs.rewards, memory[Totals], memory.runs(Ledger)
    return bundle(_Arrays(*kept, context.outcomes, context.arms, context.rates))


class ProportionalFair(FlowPolicy):
    name = "proportional-fair"
    baseline = True

    averaging: float = Field(0.01, gt=0, le=1, description="The weight of the newest slot in the average.")

    def quick_tables(self, cohort: Cohort) -> dict[str, Floats]:
        return {"rate": np.maximum(cohort.model.rate, 0.0)}

    def score(self, plan: PolicyPlan, context: SlotContext) -> Floats:
        return _scores(context.once(_arrays), context.memory[_Average], plan.tables["rate"])

    def weigh_flows(self, plan: PolicyPlan, context: SlotContext) -> Floats:
        least = 1e-6 * context.rates.max(axis=-1) + 1e-100
        weights: Floats = 1 / np.maximum(
            plan.cell.users.combined(context.memory[_Average]["average_rate"]), least
        )
        return weights

    def own_averages(self, context: SlotContext) -> Floats:
        return context.memory[_Average]["average_rate"]

    def remember(self, plan: PolicyPlan, context: SlotContext) -> None:
        _update_averages(context.once(_arrays), context.memory[_Average], plan.tables["rate"], self.averaging)

    def revise(self, plan: PolicyPlan, memory: Memory, was: SlotContext, now: SlotContext, age: int) -> None:
        self.remember(plan, was)
        self.remember(plan, now)
        own, old, new = (each[_Average]["average_rate"] for each in (memory, was.memory, now.memory))
        own[:] = np.maximum(own + (new - old) * (1 - self.averaging) ** age, 0.0)


@kernel
def _scores(s: _Arrays, averages: Rows[_Average], table: Floats) -> Floats:
    """[R, N, H]: rate / average. It also sets a newcomer's first average."""
    (runs, size, width), scores, rates = s.rates.shape, np.empty(s.rates.shape), s.rates
    for run in range(runs):
        arms, ledger, best, ratios, settled = s.arms[run], s.ledger[run], np.zeros(size), 0.0, 0
        for n in range(size):
            arm = arms[n]
            for h in range(width):
                low, high = table[arm.row, h], table[arm.row + (arm.beyond > 0), h]
                scores[run, n, h] = (
                    rates[run, n, h] if s.terms[n].is_flow else low + arm.beyond * (high - low)
                )
                best[n] = max(best[n], scores[run, n, h])
            if averages[run, n].average_rate > 0 and best[n] > 0 and arm.available:
                ratios, settled = ratios + averages[run, n].average_rate / best[n], settled + 1
        for n in range(size):
            own = averages[run, n]
            if not ledger[n].slots and ledger[n].waited < s.totals[run].slots and arms[n].available:
                own.average_rate = best[n] * ratios / max(settled, 1)
            for h in range(width):
                scores[run, n, h] /= max(own.average_rate, 1e-6 * scores[run, n, h] + 1e-300)
    return scores


@kernel
def _update_averages(s: _Arrays, averages: Rows[_Average], rates: Floats, averaging: float) -> None:
    for run in range(len(averages)):
        outcomes, terms, rewards = s.outcomes[run], s.terms, s.rewards
        for n in range(len(terms)):
            arm, last = averages[run, n], outcomes[n]
            received = last.charged if terms[n].is_flow else 0.0
            if last.action and not terms[n].is_flow:  # its rate + (actual - expected reward)
                row, above = last.row, last.row + (last.beyond > 0)
                low = rates[row, last.action - 1] - rewards[row, last.action]
                high = rates[above, last.action - 1] - rewards[above, last.action]
                received = max(last.charged + low + last.beyond * (high - low), 0.0)
            if last.available or terms[n].is_flow:
                arm.average_rate += averaging * (received - arm.average_rate)
