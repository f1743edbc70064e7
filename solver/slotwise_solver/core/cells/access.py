"""What a slot has room for, and which resources each arm may use."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from slotwise_solver.core.arrays import Bools, Floats, Ints
from slotwise_solver.core.cells.roster import Roster


@dataclass(frozen=True)
class Access:
    """The limits of the selection.

    Attributes:
        capacities: [H].
        weights: [N].
        allowed: [N, H].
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
