"""States that are points on a grid. The points are numbered from 0, with the last axis running fastest."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from slotwise_solver.core.arrays import Floats, Ints
from slotwise_solver.core.cells.roster import Roster


@dataclass(frozen=True)
class Axes:
    """Arrays [N, D] for the most axes that any arm has. An axis that an arm lacks has a single point.

    Attributes:
        counts: [N], how many axes each arm has.
        strides: What one step along each axis adds to the state's number.
    """

    counts: Ints
    lowest: Floats
    spacing: Floats
    steps: Ints
    strides: Ints

    @classmethod
    def of(cls, roster: Roster) -> Self | None:
        if all(model.kind.state_axes() is None for model in roster.models):
            return None
        grids = [cohort.model.kind.state_axes() for cohort in roster.cohorts]
        counts = np.array([0 if grid is None else len(grid) for grid in grids], np.int64)
        padded = np.tile([0.0, 1.0, 1.0], (len(grids), counts.max(), 1))
        for place in np.flatnonzero(counts):
            padded[place, : counts[place]] = grids[place]
        lowest, highest, points = padded[roster.cohort_of].transpose(2, 0, 1)
        steps = points.astype(np.int64)
        strides = steps.prod(axis=1, keepdims=True) // steps.cumprod(axis=1)
        return cls(
            counts[roster.cohort_of], lowest, (highest - lowest) / np.maximum(steps - 1, 1), steps, strides
        )

    def nearest(self, arms: Ints | int, points: Floats) -> Ints:
        """The state [...] nearest to each of these arms' `points` [..., at most D], beyond the ends too."""
        own = arms, slice(points.shape[-1])
        last = self.steps[own] - 1
        inside = np.clip(np.nan_to_num(points) - self.lowest[own], 0, last * self.spacing[own])
        states: Ints = (np.rint(inside / self.spacing[own]).astype(np.int64) * self.strides[own]).sum(axis=-1)
        return states

    def point(self, arm: int, state: int) -> list[float]:
        places = state // self.strides[arm] % self.steps[arm]
        found: list[float] = (self.lowest[arm] + places * self.spacing[arm])[: self.counts[arm]].tolist()
        return found
