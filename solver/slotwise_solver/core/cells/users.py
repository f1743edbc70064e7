"""The devices that a cell's arms belong to. An arm without a `user` is a user by itself."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from slotwise_solver.core.arrays import Floats, Ints
from slotwise_solver.core.cells.roster import Roster
from slotwise_solver.core.records import Record, Rows

MOST_FLOWS = 64  # of one user; NR has 32 logical channels


class UserTerms(Record):
    first: int  # the index of its user's first arm, whose records hold the user's state
    next: int  # the index of its user's next arm; the last points back to the first
    priority: float  # the flow's own priority
    user_priority: float
    max_rate: float  # the least `user_max_rate` of its user; infinity for none, or if it has a `min_rate`


@dataclass(frozen=True)
class Users:
    """Arrays [N]. A user's priority is clip(1, the lowest priority of its flows, the highest).

    So a user with one flow has that flow's priority. Beside a flow of priority 1, adding an urgent or a
    background flow changes only how the user's share is divided.

    Attributes:
        used: Whether some user has several flows, or a `user_max_rate`.
    """

    terms: Rows[UserTerms]
    first: Ints
    used: bool

    @classmethod
    def of(cls, roster: Roster) -> Self:
        own = np.arange(len(roster.ids))
        names: dict[str | None, int] = {None: -1}
        named = roster.per_arm(lambda cohort: names.setdefault(cohort.terms.user, len(names)))
        _, firsts, user = np.unique(np.where(named < 0, -1 - own, named), True, True)
        first, order = firsts[user], np.argsort(user, kind="stable")
        following = np.empty_like(own)
        following[order] = np.roll(order, -1)

        def least(values: Floats) -> Floats:
            np.minimum.at(values, first, values.copy())
            return values[first]

        priorities = roster.per_arm(lambda cohort: cohort.terms.priority)
        caps = least(np.nan_to_num(roster.per_arm(lambda c: c.terms.user_max_rate), nan=np.inf))
        terms = UserTerms.of(
            first=first,
            next=np.where(first[following] == first, following, first),
            priority=priorities,
            user_priority=np.clip(1.0, least(priorities.copy()), -least(-priorities)),
            max_rate=np.where(roster.per_arm(lambda c: c.promised.get("min_rate", 0)) > 0, np.inf, caps),
        )
        return cls(terms, first, bool(len(firsts) < len(own) or (caps < np.inf).any()))

    def combined(self, values: Floats, how: np.ufunc = np.add) -> Floats:
        """For each arm, the sum of its user's `values` [..., N], or with `np.minimum` their least."""
        if not self.used:
            return values
        found, later = values.copy(), np.flatnonzero(self.first != np.arange(len(self.first)))
        how.at(found.T, self.first[later], values.T[later])
        return found[..., self.first]
