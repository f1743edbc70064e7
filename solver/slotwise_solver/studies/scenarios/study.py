"""A built-in scenario."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from slotwise_solver.core.cells.specs import Scenario

Arms = list[dict[str, Any]]


@dataclass(frozen=True)
class Study:
    """A cell, its arms, and what to compare on them.

    Attributes:
        policies: The options of each policy to compare by default: those of the scenario's paper, and ours.
    """

    cell: dict[str, Any]
    arms: Callable[[], Arms]
    policies: dict[str, dict[str, Any]]

    def scenario(self) -> Scenario:
        arms = [{"id": f"arm-{n}", **arm} for n, arm in enumerate(self.arms(), 1)]
        return Scenario.model_validate({"cell": self.cell, "arms": arms})


def plain(*policies: str) -> dict[str, dict[str, Any]]:
    """These policies, each with its default options."""
    return {policy: {} for policy in policies}
