"""What a planner hands to the decision step."""

from dataclasses import dataclass, field
from typing import Any

from slotwise_solver.core.arrays import Floats
from slotwise_solver.core.cells.roster import Cohort
from slotwise_solver.core.cells.specs import CellSpec


@dataclass(frozen=True)
class CohortPlan:
    """The part of a plan that belongs to one cohort.

    Attributes:
        tables: By name, each [S, H] for S states and H resources. The table "index" is shown to users.
        facts: JSON for users about the cohort's arms, such as `indexable`.
    """

    tables: dict[str, Floats] = field(default_factory=dict)
    facts: dict[str, Any] = field(default_factory=dict)

    def promise_prices(self, cohort: Cohort) -> dict[str, float]:
        """The Lagrange multipliers included in the scores, by promise. Format 2 stored only one."""
        main = cohort.main_guarantee
        known = (
            {main.promise.name: self.facts["penalty_price"]} if main and "penalty_price" in self.facts else {}
        )
        return dict(self.facts.get("promise_prices", known))


def purpose(spec: CellSpec) -> list[Any]:
    """The settings that a plan is valid for. After a change of any other, it serves until it is replaced."""
    return [spec.policy, spec.options, list(spec.capacities)]


def price_facts(prices: dict[str, float]) -> dict[str, Any]:
    """The `facts` that record which promises' prices are included in a cohort's scores."""
    return {"penalty_price": next(iter(prices.values())), "promise_prices": prices} if prices else {}


@dataclass(frozen=True)
class Plan:
    """Tables and prices for a cell. The tables are keyed by cohort, so they outlive joins and leaves.

    Attributes:
        policy: The policy that scores with this plan. For `auto`, the one that it picked.
        options: That policy's settings.
        cohorts: By cohort key.
        prices: The price of a unit of each resource in the relaxed problem, where capacity holds on average.
        weight_price: The price of a unit of weight in that problem.
        bound: The relaxed problem's long-run reward per slot.
        updates: How many gradient updates its networks have had.
        loss: Their critic's loss in the last round. It is stored in the register, not with the plan.
    """

    policy: str
    options: dict[str, Any] = field(default_factory=dict)
    cohorts: dict[str, CohortPlan] = field(default_factory=dict)
    prices: dict[str, float] | None = None
    weight_price: float | None = None
    bound: float | None = None
    updates: int | None = None
    warnings: list[str] = field(default_factory=list)
    loss: float | None = None
