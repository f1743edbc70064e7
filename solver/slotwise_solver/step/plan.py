"""What a planner hands to the decision step."""

from dataclasses import dataclass, field
from typing import Any

from slotwise_solver.base.arrays import Floats


@dataclass(frozen=True)
class CohortPlan:
    """A plan's part for one cohort.

    Attributes:
        tables: By name, each [S, H]. The one called "index" is shown to users.
        facts: JSON for users about the cohort's arms, such as `indexable`.
    """

    tables: dict[str, Floats] = field(default_factory=dict)
    facts: dict[str, Any] = field(default_factory=dict)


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
