"""The posterior of the transitions of a model with numbered states.

Few rows of a transition matrix are observed often, so the rows share a prior. Under one action, an arm may
jump to a state y from anywhere, as a channel or a restart does, or step by y - s, as an age or a queue does:

    pattern(s, y) = jump(y) + step(y - s),      P(s, .) ~ Dirichlet(counts(s, .) + weight x pattern(s, .))

The pattern is fitted to all the action's rows. The weight maximises the marginal likelihood of the counts,
so it is small for an arm that follows no such pattern. A *move* is one jump or one step.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.special import gammaln

from slotwise_solver.core.arrays import Floats, Ints

Chance = np.random.Generator | None
Draw = Callable[[Chance], Floats]
"""A fitted posterior. Given a random generator it returns a draw, and given None its mean."""

_FITTING_ROUNDS = 20
_PRIOR_WEIGHTS = 4.0 ** np.arange(6)


def transitions(own: Floats, family: Floats) -> Draw:
    """One action's transition matrix [S, S], from counts [S, S]. `family` counts as two observations."""
    size = len(own)
    if not family.any():
        return lambda _: np.full((size, size), 1 / size)
    moves, landing = fit_moves(own + 2 * family / family.sum()), landings(size)
    weight = prior_weight(own, pattern_of(moves, landing, size))
    return lambda random: rows(own, weight, pattern_of(gamma(moves, random), landing, size), random)


def gamma(counts: Floats, random: Chance) -> Floats:
    """Weights that are a Dirichlet draw once normalised. The added part keeps them from all being 0."""
    return random.standard_gamma(counts) + 1e-9 * counts if random else counts


def rows(own: Floats, weight: float, pattern: Floats, random: Chance) -> Floats:
    draws = gamma(own + weight * pattern, random) + 1e-6 * pattern
    draws /= draws.sum(axis=1, keepdims=True)
    return draws


def prior_weight(own: Floats, pattern: Floats) -> float:
    seen, totals = own > 0, own.sum(axis=1)
    counts, expected = own[seen], np.maximum(pattern[seen], 1e-12)
    evidence = [
        (gammaln(counts + weight * expected) - gammaln(weight * expected)).sum()
        + (gammaln(weight) - gammaln(totals + weight)).sum()
        for weight in _PRIOR_WEIGHTS
    ]
    return float(min(_PRIOR_WEIGHTS[np.argmax(evidence)], 1 + totals.sum()))


@lru_cache(8)
def landings(size: int) -> Ints:
    """[S, 3 S - 1]: where each move leads from each state. The S jumps come first, and a step is clipped."""
    states = np.arange(size)
    steps = np.clip(states[:, None] + np.arange(1 - size, size), 0, size - 1)
    return np.hstack([np.broadcast_to(states, (size, size)), steps])


def pattern_of(moves: Floats, landing: Ints, size: int) -> Floats:
    """[rows, size]: the next state's distribution, from the moves' weights, [moves] or [rows, moves]."""
    places = landing + size * np.arange(len(landing))[:, None]
    chances = np.broadcast_to(moves / moves.sum(axis=-1, keepdims=True), landing.shape)
    sums = np.bincount(places.ravel(), chances.ravel(), len(landing) * size)
    return 1e-12 + sums.astype(np.float64, copy=False).reshape(-1, size)


def fit_moves(counts: Floats) -> Floats:
    """[3 S - 1]: how many of the transitions [S, S] each move explains, by expectation-maximisation."""
    size = len(counts)
    # Only the pairs of a state and a move that lead to an observed transition take part.
    states, move = np.nonzero(np.take_along_axis(counts, landings(size), axis=1))
    places, seen = np.unique(states * size + landings(size)[states, move], return_inverse=True)
    observed = counts.take(places)
    # A long step that is clipped at an end looks like a jump to that end, so the start favours jumps.
    moves = np.append(np.full(size, 0.5 / size), 0.35 / (1.0 + np.abs(np.arange(1 - size, size))) ** 3)
    for _ in range(_FITTING_ROUNDS):
        pull = observed / (1e-300 + np.bincount(seen, moves[move]))
        moves = moves * np.bincount(move, pull[seen], len(moves))
    return moves
