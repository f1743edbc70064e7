"""A cell's slices: groups of arms with limits on their part of the capacity."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from slotwise_solver.base.arrays import Floats, Ints
from slotwise_solver.cells.roster import Cohort, Roster


def part_of_capacity(roster: Roster, cohort: Cohort) -> float:
    """What one unit for the cohort's arms takes. Where weight is the only limit, that is the capacity."""
    spec = roster.spec
    return (
        1 / max(spec.total_capacity, 1)
        if spec.counts_arms
        else cohort.terms.weight / (spec.weight_budget or 1)
    )


@dataclass(frozen=True)
class Slices:
    """K slices.

    Attributes:
        least, most: [K], NaN for no limit.
        slice_of: [N], K for an arm in none.
        parts: [N], from `part_of_capacity`.
    """

    names: list[str]
    least: Floats
    most: Floats
    slice_of: Ints
    parts: Floats

    @classmethod
    def of(cls, roster: Roster) -> Self | None:
        if not (slices := roster.spec.slices):
            return None
        places = {name: place for place, name in enumerate(slices)}
        least, most = np.array([(s.min_share, s.max_share) for s in slices.values()], float).T.copy()
        slice_of = roster.per_arm(lambda cohort: places.get(cohort.terms.slice or "", len(places)))
        parts = roster.per_arm(lambda cohort: part_of_capacity(roster, cohort))
        return cls(list(slices), least, most, slice_of.astype(np.int64), parts)

    def shares(self, units: Floats) -> Floats:
        """[..., K]: the parts of the capacity that the arms' units [..., N] add up to."""
        runs, width = int(np.prod(units.shape[:-1])), len(self.names) + 1
        bins = self.slice_of + width * np.arange(runs)[:, None]
        sums = np.bincount(bins.ravel(), (units * self.parts).ravel(), runs * width)
        return sums.astype(np.float64).reshape(*units.shape[:-1], width)[..., :-1]
