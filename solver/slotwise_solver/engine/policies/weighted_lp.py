"""Wan and Xu's policies (Weighted Restless Bandit and Its Applications, Sections III and IV).

At a price for serving, an arm's best policy is to stay on it while it is good and to try it again t
slots after it was bad, which earns

    H(price) = max over t of ((reward - price) v(t) - price * p_good_to_bad) / (v(t) + t * p_good_to_bad),

with v(t) the belief t slots after a bad one. An arm's price is lambda x its weight, and lambda solves
sum of H = W lambda / 2 for the budget W. Arms last seen good go first, then those whose t has passed. Arms
heavier than W / 2, of which only one fits, are planned as a second group. Only the better group is served.

That earns 1/5 of the optimum, and 1/6 with a count as well. Section IV prints 3 W lambda / 2 for the
sum; its proof needs W lambda / 2, which is what we use.
"""

from dataclasses import replace

import numpy as np

from slotwise_solver.bandits.policy import Policy, PolicyPlan
from slotwise_solver.core.arrays import Bools, Floats
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.cells.roster import Cohort
from slotwise_solver.core.context import SlotContext
from slotwise_solver.core.models.channel import Channel
from slotwise_solver.core.plan import CohortPlan, Plan
from slotwise_solver.core.state import Belief
from slotwise_solver.engine.live_plan import LivePlan
from slotwise_solver.engine.simulation.simulator import simulate

_WAITS = np.unique(np.concatenate([np.arange(1, 101), np.geomspace(100, 10**6, 100).round()]))  # values of t


class WeightedLp(Policy):
    name = "weighted-lp"
    matches = False
    fills = False

    def objection(self, cell: Cell) -> str | None:
        for place, cohort in enumerate(cell.cohorts):
            if not (hidden := cohort.model.hidden) or not 0 < hidden.persistence < 1:
                return (
                    f"arm '{cell.example(place)}' is not a channel with 0 < p_good_to_bad + p_bad_to_good < 1"
                )
        return None

    def quick_tables(self, cohort: Cohort) -> dict[str, Floats]:
        return _tables(cohort, float(cohort.model.rewards[-1, 1]), 0.0)

    def plan(self, cell: Cell) -> Plan:
        capacity, budget = float(cell.access.capacities[0]), cell.spec.weight_budget
        weights = np.array([1.0 if budget is None else cohort.terms.weight for cohort in cell.cohorts])
        fits = np.array([cell.allows(cohort)[0] and capacity > 0 for cohort in cell.cohorts], bool)
        per_place = 0.0 if budget is None or not cell.spec.counts_arms else budget / (2 * max(capacity, 1))
        budget = capacity if budget is None else budget
        heavy = weights > budget / 2
        groups = [
            (fits & ~heavy, weights + per_place, budget / 2),
            (fits & heavy, np.ones(len(weights)), 1.0),
        ]
        plans = [self._plan_group(cell, *group) for group in groups if group[0].any()] or [
            self._plan_group(cell, *groups[1])
        ]
        plan = plans[0] if len(plans) == 1 else max(plans, key=lambda plan: self._earnings(cell, plan))
        warnings = [
            f"arm '{cell.example(place)}' has noisy acks, absences or a reward when bad, "
            "so the approximation factor is not proved"
            for place, cohort in enumerate(cell.cohorts)
            if isinstance(kind := cohort.model.kind, Channel)
            and (kind.ack != [0, 1] or kind.availability or kind.rewards[0])
        ]
        return replace(plan, warnings=warnings)

    def _plan_group(self, cell: Cell, members: Bools, charges: Floats, sure: float) -> Plan:
        """Each member pays charges * lambda, and lambda solves sure * lambda = the sum of H."""
        models = [cohort.model for cohort in cell.cohorts]
        rows = [(m.hidden.stationary, m.hidden.persistence, m.rewards[-1, 1]) for m in models if m.hidden]
        stationary, persistence, reward = np.reshape(rows, (-1, 3)).T[:, :, None]
        beliefs, fade = stationary * (1 - persistence**_WAITS), (1 - stationary) * (1 - persistence)

        def earnings(price: float) -> Floats:
            paid = price * charges[:, None]
            rates: Floats = ((reward - paid) * beliefs - paid * fade) / (beliefs + _WAITS * fade)
            return rates * members[:, None]

        low, high = 0.0, float(cell.counts @ earnings(0).max(axis=1).clip(0)) / sure
        for _ in range(40):
            price = (low + high) / 2
            too_low = cell.counts @ earnings(price).max(axis=1).clip(0) > sure * price
            low, high = (price, high) if too_low else (low, price)
        best, parts = earnings(low), {}
        for n, (cohort, wait) in enumerate(zip(cell.cohorts, best.argmax(axis=1), strict=True)):
            worth = best[n, wait] + low * charges[n] if best[n, wait] > 0 else 0.0
            parts[cohort.key] = CohortPlan(_tables(cohort, worth, beliefs[n, wait]))
        return Plan(self.name, {}, parts)

    def _earnings(self, cell: Cell, plan: Plan) -> float:
        unguarded = cell.with_spec(cell.spec.model_copy(update={"guard": False}))
        live = LivePlan.of(unguarded, plan, self, self)
        return float(
            simulate(live, slots=500, runs=max(1, 256 // len(cell.ids)), seed=cell.spec.seed).rewards.mean()
        )

    def score(self, plan: PolicyPlan, context: SlotContext) -> Floats:
        assert plan.cell.states.hidden
        worth, ready_at = (plan.tables[name][plan.cell.states.base, 0] for name in ("worth", "ready_at"))
        beliefs = context.memory[Belief]["belief"]
        seen_good = beliefs > plan.cell.states.hidden.stationary + 1e-12
        scores = worth + seen_good * worth.sum()
        ready = (worth > 0) & (beliefs >= ready_at - 1e-12)
        # An arm that is not ready scores below 0 but is not barred, so the guard can still keep its promises.
        return np.where(ready, scores, -plan.cell.payoffs.unit)[..., None]


def _tables(cohort: Cohort, worth: float, ready_at: float) -> dict[str, Floats]:
    return {
        "worth": np.full((cohort.model.size, 1), worth),
        "ready_at": np.full((cohort.model.size, 1), ready_at),
    }
