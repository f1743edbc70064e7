"""Notice that a model has changed, by Page's CUSUM test, and forget what the change outdates.

Each model is watched in four means: of its next state, of the distance to that state, of its reward and of
its penalty. Under one action, let S be the sum over a batch of the deviations from the mean of all the
counts, state by state, and V the variance of S if old and new observations are alike. Deviations are in units
of their range, so by Bennett's inequality exp(+-S - (e - 2) V) has a mean of at most 1, however rare or
skewed the values are. The evidence

    W <- max(0, W +- S - (e - 2) V)

therefore passes h with a probability of about exp(-h) a batch in a steady world, and rises steadily after a
change. An arm that learns alone has few observations, so the models of a family also pool their evidence.
"""

from collections.abc import Container, Mapping

import numpy as np

from slotwise_solver.core.arrays import Bools, Floats
from slotwise_solver.core.models import posterior
from slotwise_solver.core.models.counts import Counts, hull
from slotwise_solver.engine.learning.owners import family_of

QUANTITIES = ("transitions", "rewards", "penalties")
_QUANTITY_OF = np.array([0, 0, 1, 2])  # for each of the four means

_THRESHOLD = 16.0  # h, for a cell with one model. The logarithm of their number is added.
_CHANGED_PART = 0.5  # the pooled test's prior probability that a change reaches any one model
_MOST_EXPECTED = 64.0  # the observations that the pattern of an action's rows may count for in each


def watch(
    evidence: Mapping[str, Floats],
    olds: Mapping[str, Counts],
    news: Mapping[str, Counts],
    ordered: Container[str],
) -> tuple[dict[str, Floats], dict[str, Bools]]:
    """The evidence after a batch, and for each model that has changed, in which of the `QUANTITIES`.

    The evidence is [4, A, 2] by a model's key, for a rise and a fall, and [4, A] by the name of a family. A
    model that has changed by its own evidence is left out of the pool, so it cannot make the others forget.
    The models in `ordered` have states whose numbers are their natural order.
    """
    threshold = _THRESHOLD + np.log(max(len(news), 1))
    after, changed, families = dict[str, Floats](), dict[str, Bools](), dict[str, dict[str, Floats]]()
    for key, new in news.items():
        steps = _steps(olds[key], new, key in ordered)
        after[key], changed[key] = _accumulated(evidence.get(key), steps, threshold)
        left_out = changed[key][_QUANTITY_OF, None, None]
        families.setdefault(family_of(key), {})[key] = np.where(left_out, 0.0, steps)
    for family, members in families.items():
        either = np.log(_CHANGED_PART / 2) + np.logaddexp.reduce(np.array(list(members.values())), axis=-1)
        pooled = np.logaddexp(np.log1p(-_CHANGED_PART), either).sum(axis=0)
        after[family], all_changed = _accumulated(evidence.get(family), pooled, threshold)
        for key in members:
            changed[key] |= all_changed
            after[key][all_changed[_QUANTITY_OF]] = 0.0
    return {k: w for k, w in after.items() if w.any()}, {k: c for k, c in changed.items() if c.any()}


def _accumulated(before: Floats | None, steps: Floats, threshold: float) -> tuple[Floats, Bools]:
    """The evidence [4, ...], which starts again in each quantity [3] that has passed the threshold."""
    after = np.maximum(steps + (before if before is not None and before.shape == steps.shape else 0.0), 0.0)
    passed = np.bincount(_QUANTITY_OF, after.reshape(len(after), -1).max(axis=1) > threshold) > 0
    after[passed[_QUANTITY_OF]] = 0.0
    return after, passed


def _steps(old: Counts, new: Counts, ordered: bool) -> Floats:
    """[4, A, 2]: +-S - (e - 2) V. V is the variance of a stratified permutation test (Mantel's)."""
    if not (len(old.places) and len(new.places)):
        return np.zeros((4, new.shape[0], 2))
    # The error of the pattern is the same in all of an action's rows, so it does not average out.
    shared = 1 + new.state_moments()[0].sum(axis=1) / np.maximum(old.state_moments()[0].sum(axis=1), 1)
    old = _with_pattern(old) if ordered else old
    ranges = np.empty((4, *new.shape))
    ranges[:2], ranges[2:] = _state_ranges(old, new), np.ptp(hull(old.span, new.span), axis=1)[:, None, None]
    fresh, stale = (
        np.stack([counts.state_moments(), counts.state_moments(distance=True), *counts.moments], axis=1)
        for counts in (new, old)
    )
    count, total, squares = fresh + stale
    mean = total / np.maximum(count, 1e-300)
    scale = np.where(ranges > 1e-6 * np.abs(total) / (1 + count), ranges, np.inf)  # Less is only rounding.
    share = fresh[0] * stale[0] / np.maximum(count * np.maximum(count - 1, 1), 1e-300)
    shift = ((fresh[1] - fresh[0] * mean) / scale).sum(axis=-1)
    variance = (share * np.maximum(squares - mean * total, 0.0) / scale / scale).sum(axis=-1)
    variance[:2] *= shared
    steps: Floats = np.stack([shift, -shift], axis=-1) - (np.e - 2) * variance[..., None]
    return steps


def _with_pattern(old: Counts) -> Counts:
    """The counts and their prior. A change drives an arm into states that the counts do not know."""
    actions, size = old.shape
    if actions == 1 or size <= 2:  # No decision steers such an arm, or it has nowhere else to go.
        return old
    table = old.table()
    for counts in filter(np.any, table):
        pattern = posterior.pattern_of(posterior.fit_moves(counts), posterior.landings(size), size)
        weight = min(posterior.prior_weight(counts, pattern), _MOST_EXPECTED)
        counts += weight * pattern * (pattern > 0.1 / size)
    return Counts(np.flatnonzero(table), table[table > 0], old.moments, old.span)


def _state_ranges(old: Counts, new: Counts) -> Floats:
    """[A, S]: the highest next state that was seen, less the lowest."""
    actions, size = new.shape
    rows, following = np.divmod(np.append(old.places, new.places), size)
    lowest, highest = np.full(actions * size, size), np.zeros(actions * size, np.int64)
    np.minimum.at(lowest, rows, following)
    np.maximum.at(highest, rows, following)
    return np.array(highest - lowest, np.float64).reshape(actions, size)


def without(counts: Counts, changed: Bools) -> Counts:
    """The counts less the `changed` quantities, under all actions: those not in use may have changed too."""
    moves, values = slice(0 if changed[0] else None), changed[1:, None]
    moments = np.where(values[..., None, None], 0.0, counts.moments)
    return Counts(counts.places[moves], counts.weights[moves], moments, np.where(values, np.nan, counts.span))
