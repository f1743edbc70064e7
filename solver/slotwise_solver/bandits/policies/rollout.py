"""One step of policy improvement on the myopic policy, by simulation (Kaza et al., Section V).

Each first action is followed for `horizon` slots of myopic play, over `trajectories` draws that all
the actions share. With room for one arm the first actions are the paper's, one for each arm. With
room for several they are the myopic choice with one arm exchanged, which gives each arm a score.

Only the `candidates` arms nearest the myopic cut-off take part, and they compete for the places that
myopic gives them. So the work is the same in a cell of any size.
"""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from slotwise_solver.bandits.policy import Policy, PolicyPlan
from slotwise_solver.core.arrays import Floats, Ints, in_units
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.cells.roster import Cohort
from slotwise_solver.core.context import SlotContext
from slotwise_solver.core.jit import kernel
from slotwise_solver.core.models.sampler import Sampler, draw
from slotwise_solver.core.plan import Plan
from slotwise_solver.core.schema import Whole
from slotwise_solver.core.state import Ledger

_MOST_STEPS = 10**7  # simulated arm-slots for one decision


class Rollout(Policy):
    name = "rollout"
    matches = False
    slow = True

    horizon: Annotated[int, Field(ge=1, le=100), Whole] = 3
    trajectories: Annotated[int, Field(ge=1, le=10_000), Whole] = 100
    candidates: Annotated[int, Field(ge=2, le=256), Whole] = 16

    @model_validator(mode="after")
    def _bounded(self) -> Self:
        if self.horizon * self.trajectories * self.candidates**2 > _MOST_STEPS:
            raise ValueError(
                f"horizon x trajectories x candidates^2 is over {_MOST_STEPS:,}; lower one of them"
            )
        return self

    def objection(self, cell: Cell) -> str | None:
        if (unknown := cell.terms["unknown_rewards"]).any():
            return f"arm '{cell.ids[unknown.argmax()]}' has no model to simulate"
        return None if cell.spec.weight_budget is None else "it takes no weight budget"

    def quick_tables(self, cohort: Cohort) -> dict[str, Floats]:
        return {"rate": cohort.model.rate}

    def prepare(self, cell: Cell, plan: Plan) -> Any:
        return Sampler.of([cohort.model for cohort in cell.cohorts], cell.cohort_of)

    def score(self, plan: PolicyPlan, context: SlotContext) -> Floats:
        cell, unit = plan.cell, plan.cell.payoffs.unit
        sampler: Sampler = plan.prepared
        rates = in_units(context.read(plan.tables["rate"])[..., 0], unit)
        scores = np.where(context.available & cell.access.allowed[:, 0], rates, -np.inf)
        # Absent arms come last, and still take part: they may be back within the horizon.
        order = np.lexsort((-context.memory[Ledger]["waited"], -scores))
        points = context.arms["row"] - cell.states.base + context.arms["beyond"]
        rewards = context.read(cell.payoffs.rewards)
        gains = rewards[..., 1] - rewards[..., 0]
        for run, ranked in enumerate(order):
            ready = int((scores[run] > -np.inf).sum())
            served = min(int(cell.access.capacities[0]), ready)
            if not 0 < served < ready:
                continue
            start = max(min(served - self.candidates // 2, len(ranked) - self.candidates), 0)
            arms = ranked[start : start + self.candidates]
            present = min(ready - start, len(arms))
            # An absent arm takes part only if its model says how it comes back.
            arms = arms[
                (np.arange(len(arms)) < present)
                | (sampler.size[arms] > cell.states.sizes[arms]) & cell.access.allowed[arms, 0]
            ]
            chances = context.random.random((self.trajectories, 1 + self.horizon, len(arms)))
            model = (sampler, cell.states.base, cell.states.sizes, cell.payoffs.rewards, plan.tables["rate"])
            places = served - start
            values = _values(
                *model, arms, points[run], gains[run], present, places, chances, cell.spec.discount
            )
            # Each candidate's value, relative to the last arm that myopic would serve.
            worths = np.append(
                values[places] - values[: places - 1], values[places - 1 :] - values[places - 1]
            )
            worths = in_units(worths, unit) + scores[run, ranked[served - 1]]
            # The arms that are not candidates stay above or below all the candidates.
            scores[run, ranked[:start]] += max(worths.max() - scores[run, arms[0]], 0.0) + 1e-6
            scores[run, ranked[start + present :]] += (
                min(worths.min() - scores[run, arms[present - 1]], 0.0) - 1e-6
            )
            scores[run, arms[:present]] = worths
        return unit * scores.reshape(*rates.shape, 1)


@kernel
def _values(
    sampler: Sampler,
    base: Ints,
    visible: Ints,
    rewards: Floats,
    rates: Floats,
    arms: Ints,
    points: Floats,
    gains: Floats,
    present: int,
    places: int,
    chances: Floats,
    discount: float,
) -> Floats:
    """[present]: the value of each first action. Myopic serves the first `places` of the `arms`."""
    trajectories, steps, count = chances.shape
    start, size, _, bounds, targets, cumulative = sampler
    last = places - 1
    values = np.zeros(present)
    states, served, rate = np.empty(count, np.int64), np.empty(count, np.bool_), np.empty(count)
    for j in range(present):
        # Action j swaps arm j for the last served arm or, if myopic serves j, for the best unserved arm.
        leaver, joiner = (j, places) if j < last else (last, j)
        values[j] = gains[arms[joiner]] - gains[arms[leaver]]
        for trajectory in range(trajectories):
            for i in range(count):
                arm = arms[i]
                states[i] = int(points[arm] + chances[trajectory, 0, i]) + (
                    visible[arm] if i >= present else 0
                )
                served[i] = (i < places and i != leaver) or i == joiner
            weight = 1 / trajectories
            for step in range(1, steps):
                weight *= discount
                for i in range(count):
                    arm = arms[i]
                    row = start[arm] + 1 + served[i] * size[arm] + states[i]
                    states[i] = draw(bounds, targets, cumulative, row, chances[trajectory, step, i])
                    served[i], rate[i] = False, -np.inf
                    if states[i] < visible[arm]:
                        rate[i] = rates[base[arm] + states[i], 0]
                        values[j] += weight * rewards[base[arm] + states[i], 0]
                for _place in range(places):
                    best = 0
                    for i in range(1, count):
                        best = i if rate[i] > rate[best] else best
                    if rate[best] > -np.inf:
                        row = base[arms[best]] + states[best]
                        values[j] += weight * (rewards[row, 1] - rewards[row, 0])
                        served[best], rate[best] = True, -np.inf
    return values
