"""Draws from the posterior of a model with numbered states, or without a generator, its means.

Few of a table's rows are seen often, so they borrow from each other. Under one action, an arm may jump
to a state whatever it was in, as a channel or a restart does, or step by some amount, as an age or a
queue does. That mix is fitted to all the action's rows and is each row's Dirichlet prior. Its weight is
the one that explains the counts best, so it is small for an arm that has no such pattern.
"""

import numpy as np
from scipy.special import gammaln

from slotwise_solver.core.arrays import Floats, Ints
from slotwise_solver.core.models.counts import mean_and_noise

_FORGOTTEN = 0.05  # observations
_A_FEW = 4
_FITTING_ROUNDS = 20
_PRIOR_WEIGHTS = 4.0 ** np.arange(6)


def transitions(own: Floats, family: Floats, random: np.random.Generator | None) -> Floats:
    """[S, S] for one action. The family's counts weigh two observations in all."""
    size = len(own)
    if not family.any():
        return np.full((size, size), 1 / size)
    pattern = _pattern(_gamma(own + 2 * family / family.sum(), random) + 1e-9 * family)
    seen, totals = own > 0, own.sum(axis=1)
    evidence = [
        (gammaln(own[seen] + weight * pattern[seen]) - gammaln(weight * pattern[seen])).sum()
        + (gammaln(weight) - gammaln(totals + weight)).sum()
        for weight in _PRIOR_WEIGHTS
    ]
    weight = min(_PRIOR_WEIGHTS[np.argmax(evidence)], 1 + totals.sum())
    draws = _gamma(own + weight * pattern, random) + 1e-6 * pattern
    draws /= draws.sum(axis=1, keepdims=True)
    return draws


def _gamma(shapes: Floats, random: np.random.Generator | None) -> Floats:
    return random.standard_gamma(shapes) if random else shapes


def _pattern(counts: Floats) -> Floats:
    """The likeliest mix of jumps and steps, by expectation maximisation. A step stops at either end."""
    size = len(counts)
    rows = np.arange(size)[:, None]
    lengths = np.arange(1 - size, size)
    landing = rows * size + np.clip(rows + lengths, 0, size - 1)
    # From the states seen so far, a long step to an end can look like a jump there. The jump is likelier.
    jumps, steps = np.full(size, 0.5 / size), 0.35 / (1.0 + np.abs(lengths)) ** 3
    for _ in range(_FITTING_ROUNDS):
        pattern: Floats = (
            1e-12 + jumps + np.bincount(landing.ravel(), np.tile(steps, size)).reshape(size, size)
        )
        pull = counts / pattern / counts.sum()
        jumps, steps = jumps * pull.sum(axis=0), steps * pull.take(landing).sum(axis=0)
    return pattern


def means(own: Floats, family: Floats, random: np.random.Generator | None) -> Floats:
    """[A, S]: a draw of each mean. Where there is none, the best that the action has given.

    That is the best in the family, until the model itself has tried the action in a few states.
    """
    found, noise = mean_and_noise(own)
    family_means, family_noise = mean_and_noise(family)
    known = family[0] > 1e-3
    best = np.where(known, family_means, -np.inf).max(axis=1, keepdims=True)
    # Idling is worth nothing if nothing is reported for it. An untried resource may be the best there is.
    best[0] = best[0] if known[0].any() else 0.0
    best = np.where(best > -np.inf, best, best.max())
    tried = own[0] > _FORGOTTEN
    own_best = np.where(tried, found, -np.inf).max(axis=1, keepdims=True)
    best = np.where(tried.sum(axis=1, keepdims=True) >= _A_FEW, own_best, best)
    # The family's noise takes in the differences between its models, so it counts only until repeats tell.
    repeats = np.maximum(own[0] - 1, 0).sum(axis=1, keepdims=True)
    errors = np.sqrt(
        np.where(repeats >= _A_FEW, noise, np.maximum(noise, family_noise)) / np.maximum(own[0], 1)
    )
    drawn: Floats = found + errors * random.standard_normal(found.shape) if random else found
    return np.where(tried, drawn, best)


def without_hope(hopeful: Floats, own: Floats) -> Floats:
    """[A, S]: `means`, but with what was never seen taken from the other actions and the neighbouring states.

    For a learner that explores by chance. Hope in a state that it has not reached would draw it there, and
    so would have it let a queue grow.
    """
    states, seen = np.arange(hopeful.shape[1]), own[0] > _FORGOTTEN
    if not seen[0].any():
        seen = np.vstack([np.ones_like(seen[0]), seen[1:]])  # idling is then worth nothing
    gains = hopeful - hopeful[0]
    for action, both in enumerate(seen & seen[0]):
        if both.any():
            gains[action] = np.interp(states, states[both], gains[action, both])
    known = seen.any(axis=0)
    idle = ((hopeful - gains) * seen).sum(axis=0)[known] / seen.sum(axis=0)[known]
    return np.where(
        seen | ~seen.any(axis=1, keepdims=True), hopeful, _continued(states, states[known], idle) + gains
    )


def _continued(states: Ints, known: Ints, values: Floats) -> Floats:
    """Straight between the known states. Past the last, a fall over their last quarter goes on."""
    back = -1 - max(len(known) // 4, 1)
    slope = (values[-1] - values[back]) / (known[-1] - known[back]) if len(known) > 1 else 0.0
    found: Floats = np.interp(states, known, values) + min(slope, 0.0) * np.maximum(states - known[-1], 0)
    return found
