"""What a slot has room for, and which resources each arm may use."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from slotwise_solver.core.arrays import Bools, Floats, Ints
from slotwise_solver.core.cells.roster import Roster
from slotwise_solver.core.cells.terms import ArmTerms
from slotwise_solver.core.records import Rows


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
    def of(cls, roster: Roster, terms: Rows[ArmTerms]) -> Self:
        allowed, barred = np.ones((len(terms), len(roster.resources)), bool), terms["is_barred"].any()
        if barred:
            allowed = np.array(list(map(roster.allows, roster.cohorts)), bool)[roster.cohort_of]
        capacities = np.array([min(units, roster.most_units) for units in roster.spec.capacities.values()])
        return cls(capacities, terms["weight"].copy(), allowed, not barred)
