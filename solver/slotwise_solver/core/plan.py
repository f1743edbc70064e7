"""What a planner hands to the decision step."""

from dataclasses import dataclass, field
from typing import Any

from slotwise_solver.core.arrays import Floats
from slotwise_solver.core.cells.roster import Cohort


@dataclass(frozen=True)
class CohortPlan:
    """A plan's part for one cohort.

    Attributes:
        tables: By name, each [S, H]. The one called "index" is shown to users.
        facts: JSON for users about the cohort's arms, such as `indexable`.
    """

    tables: dict[str, Floats] = field(default_factory=dict)
    facts: dict[str, Any] = field(default_factory=dict)

    def promise_prices(self, cohort: Cohort) -> dict[str, float]:
        """The prices that the scores hold, by promise. A plan of format 2 has only the main one's."""
        main = cohort.main_guarantee
        known = (
            {main.promise.name: self.facts["penalty_price"]} if main and "penalty_price" in self.facts else {}
        )
        return dict(self.facts.get("promise_prices", known))


def price_facts(prices: dict[str, float]) -> dict[str, Any]:
    """The facts of a cohort whose scores hold these prices."""
    return {"penalty_price": next(iter(prices.values())), "promise_prices": prices} if prices else {}


@dataclass(frozen=True)
class Plan:
    """Tables and prices for a cell. They are found by cohort, so a plan outlives joins and leaves.

    Attributes:
        policy: The policy that scores with this plan. For `auto`, the one that it picked.
        options: That policy's settings.
        cohorts: By cohort key.
        prices: Of a unit of each resource in the relaxed problem.
        weight_price: Of a unit of weight there.
        bound: The relaxed problem's long-run reward per slot.
        updates: How many gradient updates its networks have had.
    """

    policy: str
    options: dict[str, Any] = field(default_factory=dict)
    cohorts: dict[str, CohortPlan] = field(default_factory=dict)
    prices: dict[str, float] | None = None
    weight_price: float | None = None
    bound: float | None = None
    updates: int | None = None
    warnings: list[str] = field(default_factory=list)
