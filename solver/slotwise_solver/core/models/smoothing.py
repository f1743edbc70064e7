"""Kernel regression, by which states with similar features and arms with similar contexts share their data.

A point is a row of numbers. Each column is replaced by its ranks, scaled to [0, 1], so that neither units nor
extreme values matter. The weight of point j in an estimate at point i is the Laplace kernel

    K(i, j) = exp(-sum over d of rate(d) x |rank(i, d) - rank(j, d)|).

A rate of 0 ignores its column. The rates minimise the squared error with which each point's observations are
predicted from those of the other points (leave-one-out cross-validation). Of rates whose errors differ by no
more than chance, the lowest wins.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from slotwise_solver.core.arrays import Floats, Ints

_RATES = (0.0, 1.5, 4.0, 10.0, 25.0, 64.0, 160.0)
_STRENGTHS = 4.0 ** np.arange(5, -6, -1)
_MOST_SOURCES, _MOST_TESTED = 2048, 256  # the points that lend their data, and those that test the rates
_ROWS_AT_ONCE = 2048


def ranks(points: Floats) -> Ints:
    """[P, D]: each number's place among the distinct values of its column."""
    return np.column_stack([np.unique(column, return_inverse=True)[1] for column in points.T])


def _scaled(points: Floats) -> Floats:
    ranked = ranks(points)
    scaled: Floats = ranked / np.maximum(ranked.max(axis=0), 1)
    return scaled


@dataclass(frozen=True)
class Samples:
    """Observations at P points. Each point has R separate series, whose values are vectors.

    Attributes:
        counts: [P, R], the number of observations.
        sums: [P, C], the sums of their components.
        series: [C], the series that each component belongs to.
    """

    counts: Floats
    sums: Floats
    series: Ints

    def errors(self, means: Floats, points: Ints | slice = slice(None)) -> Floats:
        """[points, C]: the sums of the squared errors of `means`, less the observations' own squares."""
        found: Floats = means * (self.counts[points][:, self.series] * means - 2 * self.sums[points])
        return found


@dataclass(frozen=True)
class Kernel:
    """`places` [P, D] are the scaled ranks times the rates. Only the points in `sources` lend their data."""

    places: Floats
    sources: Ints

    @classmethod
    def fit(cls, points: Floats, samples: Samples, size: float) -> Self:
        """Search one rate at a time, twice over. `size` is the sum of the observations' squares."""
        scaled, totals = _scaled(points), samples.counts.sum(axis=1)
        sources = np.sort(np.argsort(-totals, kind="stable")[: min(np.count_nonzero(totals), _MOST_SOURCES)])
        tested = sources[:: 1 + len(sources) // _MOST_TESTED]
        gaps = np.abs(scaled.T[:, tested, None] - scaled.T[:, None, sources])
        counts, sums = samples.counts[sources], samples.sums[sources]
        others = tested[:, None] != sources

        def errors(distances: Floats) -> Floats:
            weights = _decay(distances) * others
            means = weights @ sums / np.maximum(weights @ counts, 1e-300)[:, samples.series]
            by_point: Floats = np.sum(samples.errors(means, tested), axis=1)
            return by_point

        rates = np.zeros(len(gaps))
        for column in [*range(len(gaps))] * min(len(gaps), 2):
            rates[column] = 0.0
            rest = np.tensordot(rates, gaps, 1)
            found = np.array([errors(rest + rate * gaps[column]) for rate in _RATES])
            rates[column] = _RATES[_first_good(found, size)]
        return cls(scaled * rates, sources)

    def weights(self, points: Ints) -> Floats:
        """[points, sources]."""
        return _decay(sum(np.abs(column[points, None] - column[self.sources]) for column in self.places.T))

    def from_others(self, values: Floats) -> Floats:
        """[P, ...]: for each point, the weighted sum of the other points' `values` [P, ...]."""
        everyone = np.arange(len(values))
        parts = np.array_split(everyone, 1 + len(values) // _ROWS_AT_ONCE)
        return np.vstack(
            [(self.weights(part) * (part[:, None] != self.sources)) @ values[self.sources] for part in parts]
        )


def _first_good(errors: Floats, size: float) -> int:
    """The first row of `errors` [choices, points] whose sum is within one standard error of the lowest.

    `size` is that of the numbers from which the errors were computed, and so sets their rounding.
    """
    excess = (errors - errors[errors.sum(axis=1).argmin()]) / (size or 1.0)
    return int(np.argmax(excess.sum(axis=1) <= excess.std(axis=1) * np.sqrt(excess.shape[1]) + 1e-12))


def _decay(distances: Floats | int) -> Floats:
    """It never reaches 0, so a point that is far from all the data still has an estimate."""
    weights: Floats = np.exp(-np.minimum(distances, 500.0))
    return weights


def borrowed(points: Floats, samples: Samples, squares: Floats) -> tuple[Floats, Floats, Floats]:
    """The counts [P, R], sums [P, C] and sums of `squares` [P, C] that each point may add to its own.

    Their mean is a linear trend through all the points, plus the neighbours' mean distance from that trend.
    It counts as at most `strength` observations. The strength minimises the squared error with which each
    observation is predicted from all the others, so it is small if neighbours differ.
    """
    if not samples.counts.any():
        return samples.counts, samples.sums, squares
    series, own = samples.series, samples.counts[:, samples.series]
    trend = _trend(points, samples)
    rest = Samples(samples.counts, samples.sums - own * trend, series)
    moments = np.hstack([rest.counts, rest.sums, squares + samples.errors(trend)])
    counts, near = np.hsplit(
        Kernel.fit(points, rest, squares.sum()).from_others(moments), [rest.counts.shape[1]]
    )
    offsets, spreads = np.hsplit(near / np.maximum(np.tile(counts[:, series], 2), 1e-300), 2)
    means = trend + offsets

    def lent(strength: float) -> Floats:
        return np.clip(counts, _STRENGTHS[-1], strength) * (counts > 0)

    def errors(strength: float) -> Floats:
        weight = lent(strength)[:, series]
        total = np.maximum(own + weight, 1e-300)
        residuals = np.maximum(squares + samples.errors((samples.sums + weight * means) / total), 0.0)
        # Leaving an observation out of a mean of n multiplies its residual by n / (n - 1).
        factors = total / np.maximum(total - np.minimum(own, 1), _STRENGTHS[-1])
        by_point: Floats = np.sum(residuals * factors**2 * (weight > 0), axis=1)
        return by_point

    weights = lent(_STRENGTHS[_first_good(np.array(list(map(errors, _STRENGTHS))), 1e3 * squares.sum())])
    variances = np.maximum(spreads - offsets**2, 0.0)
    return weights, weights[:, series] * means, weights[:, series] * (variances + means**2)


def _trend(points: Floats, samples: Samples) -> Floats:
    """[P, C]: ridge regression on the scaled ranks. The prior of a slope is as wide as the noise."""
    design = np.column_stack([np.ones(len(points)), _scaled(points) - 0.5])
    ridge = np.diag([1e-12, *np.ones(points.shape[1])])
    inverses = np.linalg.inv(np.einsum("pr,pi,pj->rij", samples.counts, design, design) + ridge)
    trend: Floats = design @ np.einsum("cij,jc->ic", inverses[samples.series], design.T @ samples.sums)
    return trend
