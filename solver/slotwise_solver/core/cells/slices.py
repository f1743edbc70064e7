"""A cell's slices: groups of arms with limits on their part of the capacity."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from slotwise_solver.core.arrays import Floats
from slotwise_solver.core.cells.roster import Roster
from slotwise_solver.core.cells.terms import ArmTerms
from slotwise_solver.core.records import Record, Rows


def parts_of_capacity(roster: Roster, terms: Rows[ArmTerms]) -> Floats:
    """[N]: the part of the capacity that a unit takes: by count, or by weight if only that is limited."""
    if roster.spec.counts_arms:
        return np.full(len(terms), 1 / max(roster.most_units, 1))
    return terms["weight"] / (roster.spec.weight_budget or 1)


class Member(Record):
    slice: int  # -1 for none.
    part: float  # The part of the capacity that one unit for this arm takes.
    weight: float  # `part` divided by its mean over all the arms.


@dataclass(frozen=True)
class Slices:
    """K slices. `members` is [N]. The others are [K], and `least` and `most` are NaN for no limit."""

    names: tuple[str, ...]
    least: Floats
    most: Floats
    dedicated: Floats
    members: Rows[Member]

    @classmethod
    def of(cls, roster: Roster, terms: Rows[ArmTerms]) -> Self | None:
        if not (slices := roster.spec.slices):
            return None
        least, most = np.array([(s.floor, s.max_share) for s in slices.values()], float).T.copy()
        parts = parts_of_capacity(roster, terms)
        members = Member.of(
            slice=terms["slice"], part=parts, weight=parts / (parts.mean() if len(parts) else 1)
        )
        dedicated = np.array([limits.dedicated_share or 0.0 for limits in slices.values()])
        return cls(tuple(slices), least, most, dedicated, members)


def members_of(slices: Slices | None) -> Rows[Member]:
    """The arms' `Member` records for a kernel; empty in a cell without slices."""
    return slices.members if slices else Member.zeros(0)


def dedicated_shares(slices: Slices | None) -> Floats:
    """[K] for a kernel; empty if no slice has a dedicated share."""
    return slices.dedicated if slices and slices.dedicated.any() else np.empty(0)
