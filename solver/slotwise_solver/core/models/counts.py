"""The sufficient statistics of one learned model: counts of transitions, moments of rewards and penalties."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from slotwise_solver.core.arrays import Floats, Ints
from slotwise_solver.core.models.transitions import Transitions

_CHANGE_Z = 6.0  # standard errors by which a mean must shift to count as a change of the model
_WELL_KNOWN = 5.0  # old observations that a state and action need to take part in that test


@dataclass(frozen=True)
class Counts:
    """Counts for A actions and S states. Those of transitions are sparse, as most transitions never happen.

    Attributes:
        places: The positions of the non-zero counts in the flattened [A, S, S] table, in rising order.
        weights: The counts at those positions. They are fractions once they have faded.
        moments: [2, 3, A, S]: for rewards and for penalties, the count, the sum and the sum of squares.
    """

    places: Ints
    weights: Floats
    moments: Floats

    @classmethod
    def empty(cls, actions: int, size: int) -> Self:
        return cls(np.empty(0, np.int64), np.empty(0), np.zeros((2, 3, actions, size)))

    @property
    def shape(self) -> tuple[int, int]:
        return self.moments.shape[2], self.moments.shape[3]

    def table(self) -> Floats:
        """The counts of transitions as a dense table [A, S, S]."""
        actions, size = self.shape
        return _sums(self.places, self.weights, actions * size * size).reshape(actions, size, size)

    def faded(self, factor: float) -> Self:
        kept = self.weights * factor > 1e-3
        return type(self)(self.places[kept], self.weights[kept] * factor, self.moments * factor)

    def __add__(self, other: "Counts") -> Self:
        places, where = np.unique(np.concatenate([self.places, other.places]), return_inverse=True)
        weights = _sums(where, np.concatenate([self.weights, other.weights]), len(places))
        return type(self)(places, weights, self.moments + other.moments)

    def count_only(self, seen: Transitions) -> Self:
        """New counts of this shape from `seen` alone. Rows out of range, of an older model, are skipped."""
        actions, size = self.shape
        fits = (seen.action < actions) & (seen.state < size) & (seen.next_state < size)
        seen = seen if fits.all() else seen[fits]
        rows = seen.action * size + seen.state
        if actions * size * size <= len(rows):  # quicker than sorting
            table = np.bincount(rows * size + seen.next_state)
            places, counts = np.flatnonzero(table), table[table > 0]
        else:
            places, counts = np.unique(rows * size + seen.next_state, return_counts=True)
        moments = [
            _sums(rows[known], values[known] ** power, actions * size)
            for values in (seen.reward, seen.penalty)
            for known in [np.flatnonzero(~np.isnan(values))]
            for power in range(3)
        ]
        return type(self)(places, counts.astype(float), np.reshape(moments, self.moments.shape))

    def with_actions(self, sources: list[int | None]) -> Self:
        """The counts after a change of resources. New action a is old action sources[a], or new for None."""
        size = self.shape[1]
        places, weights, moments = [], [], np.zeros((2, 3, len(sources), size))
        for action, source in enumerate(sources):
            own = self.places // size**2 == source
            places.append(self.places[own] % size**2 + action * size**2)
            weights.append(self.weights[own])
            if source is not None:
                moments[:, :, action] = self.moments[:, :, source]
        return type(self)(np.concatenate(places), np.concatenate(weights), moments)

    def contradicts(self, older: "Counts") -> bool:
        """Whether some action's mean reward or mean next state differs significantly from `older`."""
        pairs = ((self.moments[0], older.moments[0]), (self._state_moments(), older._state_moments()))
        return any(_differ(new, old) for new, old in pairs)

    def _state_moments(self) -> Floats:
        actions, size = self.shape
        rows, following = np.divmod(self.places, size)
        sums = [_sums(rows, self.weights * following**power, actions * size) for power in range(3)]
        return np.reshape(sums, (3, actions, size))


def _sums(places: Ints, weights: Floats, length: int) -> Floats:
    return np.bincount(places, weights, length).astype(np.float64)


def mean_and_noise(moments: Floats) -> tuple[Floats, Floats]:
    """From moments [3, A, S]: the means [A, S], 0 where unobserved, and each action's variance [A, 1]."""
    count, total, squares = moments
    means = total / np.maximum(count, 1e-300)
    spread = np.maximum(squares - means * total, 0.0).sum(axis=1, keepdims=True)
    return means, spread / np.maximum(np.maximum(count - 1, 0).sum(axis=1, keepdims=True), 1)


def _differ(new: Floats, old: Floats) -> bool:
    """A z-test of the shift in the mean under each action, pooled over the states that `old` knows well."""
    (means, noise), (old_means, old_noise) = mean_and_noise(new), mean_and_noise(old)
    counts = new[0] * (old[0] >= _WELL_KNOWN)
    shift = (counts * (means - old_means)).sum(axis=1)
    floor = 1e-3 * np.ptp(old_means) ** 2 + 1e-12 * old_means**2  # exact values may still drift a little
    variances = (np.maximum(noise, old_noise) + floor) * counts * (1 + counts / np.maximum(old[0], 1))
    return bool((shift**2 > _CHANGE_Z**2 * variances.sum(axis=1))[counts.sum(axis=1) >= 20].any())
