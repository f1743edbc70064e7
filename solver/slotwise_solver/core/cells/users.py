"""The devices that a cell's arms belong to. An arm without a `user` is a user by itself."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from slotwise_solver.core.arrays import Floats, Ints
from slotwise_solver.core.cells.terms import ArmTerms
from slotwise_solver.core.records import Rows

MOST_FLOWS = 64  # of one user; NR has 32 logical channels


@dataclass(frozen=True)
class Users:
    """Sums over each user's flows.

    Attributes:
        first: [N], the first arm of each arm's user.
        used: Whether some user has several flows, or a `user_max_rate`.
    """

    first: Ints
    used: bool

    @classmethod
    def of(cls, terms: Rows[ArmTerms]) -> Self:
        return cls(terms["user"], bool(((terms["user_part"] < 1) | (terms["user_max_rate"] < np.inf)).any()))

    def combined(self, values: Floats, how: np.ufunc = np.add) -> Floats:
        """For each arm, the sum of its user's `values` [..., N], or with `np.minimum` their least."""
        if not self.used:
            return values
        found, later = values.copy(), np.flatnonzero(self.first != np.arange(len(self.first)))
        how.at(found.T, self.first[later], values.T[later])
        return found[..., self.first]
