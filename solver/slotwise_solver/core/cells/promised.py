"""The promises of a cell's arms, kind by kind."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from slotwise_solver.core.arrays import MAX_MAGNITUDE, Floats
from slotwise_solver.core.cells.roster import Roster
from slotwise_solver.core.promises import PROMISES
from slotwise_solver.core.promises.promise import Promise


@dataclass(frozen=True)
class Promised:
    """One kind of promise. `values` [N] has what each arm was promised, or NaN if it has no such promise."""

    promise: Promise
    values: Floats

    @classmethod
    def all_of(cls, roster: Roster) -> list[Self]:
        made = {name for cohort in roster.cohorts for name in cohort.promised}
        return [
            cls(
                promise,
                np.array([c.promised.get(name, np.nan) for c in roster.cohorts], float)[roster.cohort_of],
            )
            for name, promise in PROMISES.items()
            if name in made
        ]

    def shortfalls(self, achieved: Floats) -> Floats:
        """[..., N]: how far `achieved` misses the promise, in its own unit; 0 if either is NaN."""
        short: Floats = np.fmax(self.promise.sign * (achieved - self.values), 0.0)
        return short

    def violations(self, short: Floats) -> Floats:
        """Shortfalls made comparable between kinds: a `relative` one is divided by the promised value."""
        if not self.promise.relative:
            return short
        size = np.where(np.abs(self.values) > 0, np.abs(self.values), 1.0)
        return np.minimum(short, MAX_MAGNITUDE * size) / size
