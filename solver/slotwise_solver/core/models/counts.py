"""What has been seen of one model: faded counts of its transitions, and sums of its rewards and penalties."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from slotwise_solver.core.arrays import Floats, Ints
from slotwise_solver.core.models.transitions import Transitions

_SURPRISE = 6.0  # standard deviations
_WELL_KNOWN = 5.0  # observations


@dataclass(frozen=True)
class Counts:
    """The transitions are kept sparse, as most never happen.

    Attributes:
        places: Rising positions in the flattened [A, S, S] table of transitions, and `weights` their counts.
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
        """[A, S, S]."""
        actions, size = self.shape
        return _sums(self.places, self.weights, actions * size * size).reshape(actions, size, size)

    def faded(self, factor: float) -> Self:
        kept = self.weights * factor > 1e-3
        return type(self)(self.places[kept], self.weights[kept] * factor, self.moments * factor)

    def __add__(self, other: "Counts") -> Self:
        places, where = np.unique(np.concatenate([self.places, other.places]), return_inverse=True)
        weights = _sums(where, np.concatenate([self.weights, other.weights]), len(places))
        return type(self)(places, weights, self.moments + other.moments)

    def like(self, seen: Transitions) -> Self:
        """The counts of `seen` alone. Those that do not fit come from a model that was since changed."""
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
        """For other resources: action a was action sources[a], or is new where that is None."""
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
        """Whether under some action the rewards or next states moved further than chance allows."""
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
    """From [3, A, S]: the means, 0 where nothing was seen, and [A, 1] the variance about them."""
    count, total, squares = moments
    means = total / np.maximum(count, 1e-300)
    spread = np.maximum(squares - means * total, 0.0).sum(axis=1, keepdims=True)
    return means, spread / np.maximum(np.maximum(count - 1, 0).sum(axis=1, keepdims=True), 1)


def _differ(new: Floats, old: Floats) -> bool:
    """A z-test of the mean shift under each action, over the states that were well known."""
    (means, noise), (old_means, old_noise) = mean_and_noise(new), mean_and_noise(old)
    counts = new[0] * (old[0] >= _WELL_KNOWN)
    shift = (counts * (means - old_means)).sum(axis=1)
    floor = 1e-3 * np.ptp(old_means) ** 2 + 1e-12 * old_means**2  # exact values may still drift a little
    variance = ((np.maximum(noise, old_noise) + floor) * counts * (1 + counts / np.maximum(old[0], 1))).sum(
        axis=1
    )
    return bool((shift**2 > _SURPRISE**2 * variance)[counts.sum(axis=1) >= 20].any())
