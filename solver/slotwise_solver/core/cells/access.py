"""What a slot has room for, and which resources each arm may use."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from slotwise_solver.core.arrays import Bools, Floats, Ints
from slotwise_solver.core.cells.roster import Roster


@dataclass(frozen=True)
class Access:
    """The constraints on whom a slot can serve.

    Attributes:
        capacities: [H], the units of each resource.
        weights: [N], what serving each arm takes of the `weight_budget`.
        allowed: [N, H], whether the resource may serve the arm. `allows_all` says that all entries are true.
    """

    capacities: Ints
    weights: Floats
    allowed: Bools
    allows_all: bool

    @classmethod
    def of(cls, roster: Roster) -> Self:
        allowed = np.array(list(map(roster.allows, roster.cohorts)), bool).reshape(-1, len(roster.resources))
        return cls(
            capacities=np.minimum(list(roster.spec.capacities.values()), roster.most_units),
            weights=roster.per_arm(lambda cohort: cohort.terms.weight),
            allowed=allowed[roster.cohort_of],
            allows_all=bool(allowed.all()),
        )
