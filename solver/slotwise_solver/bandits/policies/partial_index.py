"""Max-weight matching on partial indices, with online prices (Zamir and Hou 2024, Algorithm 1).

    price(h) = max(price(h) + rho * (arms whose index for h exceeds price(h) - capacity(h)), 0).

The prices move every slot. The indices depend on them, so the worker refreshes the tables every so
many slots, and slots go on with the tables that they have.

A partial index is the worth of a resource against the arm's best other action, which may be another resource.
On two equal channels, every arm that needs service thus has the other channel's price as its index, whether
its queue is full or short. But an arm that loses in the matching is not served at all. So we depart from the
paper, and add each arm's *surplus* to its weight: the gain of its best other action over idling.
"""

from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from slotwise_solver.bandits.bound.prices import resource_prices
from slotwise_solver.bandits.bound.relaxation import is_affordable, relax
from slotwise_solver.bandits.indices.partial import partial_indices
from slotwise_solver.bandits.indices.policy_iteration import advantages
from slotwise_solver.bandits.policies.full_queues import is_overloaded
from slotwise_solver.bandits.policies.index_tables import index_part
from slotwise_solver.bandits.policy import Policy, PolicyPlan
from slotwise_solver.core.arrays import Floats
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.cells.roster import Cohort
from slotwise_solver.core.context import SlotContext
from slotwise_solver.core.memory import Memory
from slotwise_solver.core.plan import CohortPlan, Plan
from slotwise_solver.core.records import State
from slotwise_solver.core.schema import Whole

_MOST_WORK = 10**11  # the limit on resources^2 x states^3 for one arm


class _Price(State):
    """One record for each resource."""

    price: float
    priced: int  # 1 once it has a price


class OnlinePrices(Policy):
    """Keeps the prices of Algorithm 1."""

    fills = False

    step: float = Field(0.01, ge=0, le=1, description="rho, in the cell's widest reward range per arm.")

    def online_prices(self, cell: Cell, memory: Memory) -> Floats | None:
        prices = memory.group("resources", cell.resources)[_Price]
        return prices["price"].copy() if prices["priced"].all() else None

    def remember(self, plan: PolicyPlan, context: SlotContext) -> None:
        cell, memory, outcomes = plan.cell, context.memory, context.outcomes
        if (prices := self.online_prices(cell, memory)) is None:
            if not plan.plan.cohorts:
                return  # the prices start from the first plan's
            prices = np.array([(plan.plan.prices or {}).get(name, 0.0) for name in cell.resources])
        # With equal resources an index equals the price, so a tolerance keeps rounding from adding demand.
        indices = context.read(plan.tables["index"], outcomes)
        if cell.objective:
            indices *= cell.objective.priorities[:, None]
        wanting = indices > prices[..., None, :] + 1e-9 * cell.payoffs.unit
        demand = (wanting & cell.access.allowed & outcomes["available"][..., None]).sum(axis=-2)
        lowest = -np.inf if cell.spec.fill and len(cell.ids) > cell.most_units else 0.0
        rho = self.step * cell.payoffs.unit / len(cell.ids)
        kept = memory.group("resources", cell.resources)[_Price]
        kept["price"] = np.maximum(prices + rho * (demand - cell.access.capacities), lowest)
        kept["priced"] = 1


class PartialIndex(OnlinePrices):
    name = "partial-index"

    refresh_slots: Annotated[int, Field(ge=1, le=10**6), Whole] = 100
    surplus: bool = Field(
        True, description="With false, the matching weighs the bare indices, as in the paper."
    )

    @property
    def period(self) -> int:
        return self.refresh_slots

    def quick_tables(self, cohort: Cohort) -> dict[str, Floats]:
        return {"index": cohort.model.lookahead, "surplus": np.zeros_like(cohort.model.lookahead)}

    def score(self, plan: PolicyPlan, context: SlotContext) -> Floats:
        indices = super().score(plan, context)
        if not self.surplus or "surplus" not in plan.tables:
            return indices
        return indices + context.read(plan.tables["surplus"])

    def objection(self, cell: Cell) -> str | None:
        for place, cohort in enumerate(cell.cohorts):
            if len(cell.resources) ** 2 * cohort.model.size**3 > _MOST_WORK:
                return f"arm '{cell.example(place)}' has too many states for so many resources"
        return None

    def plan(self, cell: Cell) -> Plan:
        count = len(cell.resources)
        prices = resource_prices(cell, relax(cell).prices) if is_affordable(cell) else np.zeros(count)
        return Plan(self.name, self.model_dump(), _parts(cell, prices))

    def refresh(self, cell: Cell, plan: Plan, memory: Memory) -> Plan:
        prices = self.online_prices(cell, memory)
        if prices is None or len(cell.resources) == 1:
            return plan
        parts = _parts(cell, prices.reshape(-1)).items()
        return replace(
            plan, cohorts={key: CohortPlan(plan.cohorts[key].tables | p.tables, p.facts) for key, p in parts}
        )


def _parts(cell: Cell, prices: Floats) -> dict[str, CohortPlan]:
    """Each cohort's tables. An overloaded cell gets no surplus: longest-first would let all queues grow."""
    surplus = len(cell.resources) > 1 and not is_overloaded(cell)
    return {cohort.key: _part(cell, cohort, prices, surplus) for cohort in cell.cohorts}


def _part(cell: Cell, cohort: Cohort, prices: Floats, with_surplus: bool) -> CohortPlan:
    model, allowed = cohort.model, np.flatnonzero(cell.allows(cohort))
    indices = np.zeros((model.size, len(prices)))
    if not len(allowed):
        return CohortPlan({"index": indices, "surplus": indices})
    tables = model.tables()
    actions = np.minimum(np.append(0, allowed + 1), len(tables.rewards) - 1)
    moves, rewards = tables.transitions[actions], tables.rewards[actions]
    costs = prices[allowed] / cohort.terms.priority
    result, surplus = partial_indices(moves, rewards, costs, cell.spec.discount), np.zeros_like(indices)
    indices[:, allowed] = result.indices.T[: model.size]
    if with_surplus:
        gains = advantages(moves, rewards.T - np.append(0, costs), cell.spec.discount)[: model.size]
        surplus[:, allowed] = np.maximum(gains[:, None] * (1 - np.eye(len(allowed))), 0.0).max(axis=2)
    part = index_part(model, replace(result, indices=indices))
    return CohortPlan(part.tables | {"surplus": surplus}, part.facts)
