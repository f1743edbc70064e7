"""The posterior of a model whose many states are described by features, such as an age and a fading level.

Each feature d is taken to move by its own jumps and steps, as a numbered state does in `posterior.py`. How
often it makes each move is a smooth function of all the features and the action, found by kernel regression:

    pattern(s, a, y) is proportional to the product over d of P(feature d moves from s(d) to y(d) | s, a)

So a transition teaches every state that is like its own in the features that matter to it. The pattern is
only the prior of each row, and its weight is small if the features turn out not to move independently.
"""

import numpy as np

from slotwise_solver.core.arrays import Floats, Ints
from slotwise_solver.core.models import posterior
from slotwise_solver.core.models.posterior import Chance, Draw
from slotwise_solver.core.models.smoothing import Kernel, Samples, borrowed, ranks

MANY_STATES = 32
"""With fewer states than this, each is visited often enough, and their features are not used."""

_MOST_FACTORS, _MOST_ROWS = 6, 4096  # independent features; actions x states
_NEGLIGIBLE = 1e-5  # a probability below this is dropped, which keeps the rows sparse


def coordinates(features: Floats | None, actions: int) -> Ints | None:
    """[S, D]: the ranks of the features that tell the states apart; None if they are not to be used.

    A feature that follows from coarser ones, as an age's square does from the age, is left out.
    """
    if features is None or len(features) < MANY_STATES or actions * len(features) > _MOST_ROWS:
        return None
    kept, classes = list[Ints](), np.zeros(len(features), np.int64)
    for column in sorted(ranks(features).T, key=np.max):
        finer = np.unique(classes * len(features) + column, return_inverse=True)[1]
        if finer.max() > classes.max():
            kept, classes = [*kept, column], finer
    return np.column_stack(kept) if 0 < len(kept) <= _MOST_FACTORS else None


def _points(levels: Ints, actions: int) -> Floats:
    """[A x S, ...]: the features, and for each resource whether it is the action."""
    served = np.eye(actions)[:, 1:].repeat(len(levels), axis=0)
    return np.hstack([served, np.tile(levels, (actions, 1))])


def transitions(own: Floats, levels: Ints) -> Draw:
    """[A, S, S], from counts [A, S, S] and the result of `coordinates`."""
    counts, points = own.reshape(-1, len(levels)), _points(levels, len(own))
    factors = [_factor(counts, points, column) for column in levels.T]

    def pattern(random: Chance) -> Floats:
        product = factors[0](random)
        for factor in factors[1:]:
            product *= factor(random)
        product *= product > _NEGLIGIBLE * product.sum(axis=1, keepdims=True)
        product /= product.sum(axis=1, keepdims=True)
        return product

    weight = posterior.prior_weight(counts, pattern(None))
    return lambda random: posterior.rows(counts, weight, pattern(random), random).reshape(own.shape)


def _factor(counts: Floats, points: Floats, level: Ints) -> Draw:
    """[A x S, S]: the probability that one feature moves to the `level` [S] that each next state has."""
    size, now = int(level.max()) + 1, np.resize(level, len(counts))
    rows, following = np.nonzero(counts)
    reached, pooled = np.zeros((len(counts), size)), np.zeros((size, size))
    np.add.at(reached, (rows, level[following]), counts[rows, following])
    np.add.at(pooled, now, reached)
    moves = posterior.fit_moves(pooled)
    used = moves > _NEGLIGIBLE * moves.sum()
    moves, landing = moves[used], posterior.landings(size)[:, used][now]
    # Each transition is shared among the moves that explain it, in proportion to their overall frequencies.
    pull = reached / posterior.pattern_of(moves, landing, size)
    made = np.take_along_axis(pull, landing, axis=1) * moves / moves.sum()
    samples = Samples(made.sum(axis=1, keepdims=True), made, np.zeros(len(moves), np.int64))
    kernel = Kernel.fit(points, samples, made.sum())
    weights, made = kernel.weights(np.arange(len(points))), made[kernel.sources]
    return lambda random: posterior.pattern_of(weights @ posterior.gamma(made, random), landing, size)[
        :, level
    ]


def smoothed(moments: Floats, levels: Ints) -> Floats:
    """Moments [3, A, S] with those of similar states added. Every state then has an estimate."""
    found = moments.copy()
    for action in np.flatnonzero(moments[0].any(axis=1)):
        count, total, squares = moments[:, action, :, None]
        samples = Samples(count, total, np.zeros(1, np.int64))
        lent = np.array(borrowed(levels.astype(np.float64), samples, squares))[..., 0]
        # Borrowed and own data together count as at least one observation, so that no state seems untried.
        weight = np.maximum(lent[0], 1 - count[:, 0]) * (lent[0] > 0)
        found[:, action] += weight * (lent / np.maximum(lent[0], 1e-300))
    return found
