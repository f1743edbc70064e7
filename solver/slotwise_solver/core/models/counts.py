"""The sufficient statistics of one learned model: counts of transitions, moments of rewards and penalties."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from slotwise_solver.core.arrays import Floats, Ints
from slotwise_solver.core.models.transitions import Transitions


def _no_span() -> Floats:
    return np.full((2, 2), np.nan)


@dataclass(frozen=True)
class Counts:
    """Counts for A actions and S states. Those of transitions are sparse, as most transitions never happen.

    Attributes:
        places: The positions of the non-zero counts in the flattened [A, S, S] table, in rising order.
        weights: The counts at those positions. They are fractions once they have faded.
        moments: [2, 3, A, S]: for rewards and for penalties, the count, the sum and the sum of squares.
        span: [2, 2]: for rewards and for penalties, the lowest and the highest that were counted, or NaN. As
            the counts fade it shrinks toward the mean.
    """

    places: Ints
    weights: Floats
    moments: Floats
    span: Floats = field(default_factory=_no_span)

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
        count, total = self.moments[:, :2].sum(axis=(2, 3)).T[..., None]
        mean = total / np.maximum(count, 1e-300)
        span = mean + factor * (self.span - mean)
        return type(self)(self.places[kept], self.weights[kept] * factor, self.moments * factor, span)

    def __add__(self, other: "Counts") -> Self:
        places, where = np.unique(np.concatenate([self.places, other.places]), return_inverse=True)
        weights = _sums(where, np.concatenate([self.weights, other.weights]), len(places))
        return type(self)(places, weights, self.moments + other.moments, hull(self.span, other.span))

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
        found = self.empty(actions, size)
        for values, moments, span in zip((seen.reward, seen.penalty), found.moments, found.span, strict=True):
            if len(known := np.flatnonzero(~np.isnan(values))):
                at, given = rows[known], values[known]
                moments.flat = [_sums(at, given**power, actions * size) for power in range(3)]
                span[:] = given.min(), given.max()
        return type(self)(places, counts.astype(float), found.moments, found.span)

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
        return type(self)(np.concatenate(places), np.concatenate(weights), moments, self.span)

    def state_moments(self, *, distance: bool = False) -> Floats:
        """[3, A, S]: the count, sum and sum of squares of the next state's number, or of its `distance`."""
        actions, size = self.shape
        rows, following = np.divmod(self.places, size)
        values = np.abs(following - rows % size) if distance else following
        sums = [_sums(rows, self.weights * values**power, actions * size) for power in range(3)]
        return np.reshape(sums, (3, actions, size))


@dataclass(frozen=True)
class Evidence:
    """All that one model's posterior is made from.

    Attributes:
        own: The counts of its arm or group.
        family: Those of all the cell's models of the same kind and number of states, which serve as a prior.
        successes: [A], the size of a rare reward under each action; see `mean_rewards.py`.
        hopes: [A, S] or 0: what the mean rewards would gain from outliers that are still on trial.
    """

    own: Counts
    family: Counts
    successes: Floats | float = 0.0
    hopes: Floats | float = 0.0


def hull(span: Floats, other: Floats) -> Floats:
    """The smallest ranges [..., 2] that hold both of these. A range of NaN is empty."""
    return np.stack([np.fmin(span[..., 0], other[..., 0]), np.fmax(span[..., 1], other[..., 1])], axis=-1)


def _sums(places: Ints, weights: Floats, length: int) -> Floats:
    return np.bincount(places, weights, length).astype(np.float64)


def mean_and_noise(moments: Floats) -> tuple[Floats, Floats]:
    """From moments [3, A, S]: the means [A, S], 0 where unobserved, and each action's variance [A, 1]."""
    count, total, squares = moments
    means = total / np.maximum(count, 1e-300)
    spread = np.maximum(squares - means * total, 0.0).sum(axis=1, keepdims=True)
    return means, spread / np.maximum(np.maximum(count - 1, 0).sum(axis=1, keepdims=True), 1)
