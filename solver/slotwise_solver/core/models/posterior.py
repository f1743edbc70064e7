"""Posterior sampling for a model with numbered states. Without a random generator, the posterior means.

Few rows of a transition matrix are observed often, so the rows share a prior. Under one action, an arm may
jump to a state y from anywhere, as a channel or a restart does, or step by y - s, as an age or a queue does:

    pattern(s, y) = jump(y) + step(y - s),      P(s, .) ~ Dirichlet(counts(s, .) + weight x pattern(s, .))

The pattern is fitted to all the action's rows. The weight maximises the marginal likelihood of the counts,
so it is small for an arm that follows no such pattern.
"""

import numpy as np
from scipy.special import gammaln

from slotwise_solver.core.arrays import Floats, Ints
from slotwise_solver.core.models.counts import mean_and_noise

_FORGOTTEN = 0.05  # a count that has faded below this is taken as no observation
_A_FEW = 4  # the states tried, or repeated observations, after which a model no longer relies on its family
_FITTING_ROUNDS = 20
_PRIOR_WEIGHTS = 4.0 ** np.arange(6)


def transitions(own: Floats, family: Floats, random: np.random.Generator | None) -> Floats:
    """One action's transition matrix [S, S], from counts [S, S]. `family` counts as two observations."""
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
    """[S, S]: the mix of jumps and steps that fits best, by EM. A step is clipped to the range of states."""
    size = len(counts)
    rows = np.arange(size)[:, None]
    lengths = np.arange(1 - size, size)
    landing = rows * size + np.clip(rows + lengths, 0, size - 1)
    # A long step that is clipped at an end looks like a jump to that end, so the start favours jumps.
    jumps, steps = np.full(size, 0.5 / size), 0.35 / (1.0 + np.abs(lengths)) ** 3
    for _ in range(_FITTING_ROUNDS):
        stepped = np.bincount(landing.ravel(), np.tile(steps, size)).reshape(size, size)
        pattern: Floats = 1e-12 + jumps + stepped
        pull = counts / pattern / counts.sum()
        jumps, steps = jumps * pull.sum(axis=0), steps * pull.take(landing).sum(axis=0)
    return pattern


def means(own: Floats, family: Floats, random: np.random.Generator | None) -> Floats:
    """[A, S]: a Gaussian draw of each mean reward, from moments [3, A, S].

    An untried state and action gets an optimistic value: the action's best mean in the family or, once the
    model has tried the action in `_A_FEW` states, its own best mean.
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
    # The family's variance includes the differences between its models, so it is used only until the model
    # has enough repeated observations for a variance of its own.
    repeats = np.maximum(own[0] - 1, 0).sum(axis=1, keepdims=True)
    variance = np.where(repeats >= _A_FEW, noise, np.maximum(noise, family_noise))
    errors = np.sqrt(variance / np.maximum(own[0], 1))
    drawn: Floats = found + errors * random.standard_normal(found.shape) if random else found
    return np.where(tried, drawn, best)


def without_optimism(optimistic: Floats, own: Floats) -> Floats:
    """[A, S]: the result of `means`, with the untried entries interpolated from the observed ones.

    This suits a learner that explores by random actions. Optimism about a state that it has not reached
    would steer it there, and so would make it let a queue grow.
    """
    states, seen = np.arange(optimistic.shape[1]), own[0] > _FORGOTTEN
    if not seen[0].any():
        seen = np.vstack([np.ones_like(seen[0]), seen[1:]])  # idling is then worth nothing
    gains = optimistic - optimistic[0]
    for action, both in enumerate(seen & seen[0]):
        if both.any():
            gains[action] = np.interp(states, states[both], gains[action, both])
    known = seen.any(axis=0)
    idle = ((optimistic - gains) * seen).sum(axis=0)[known] / seen.sum(axis=0)[known]
    interpolated = _extrapolated(states, states[known], idle) + gains
    return np.where(seen | ~seen.any(axis=1, keepdims=True), optimistic, interpolated)


def _extrapolated(states: Ints, known: Ints, values: Floats) -> Floats:
    """Linear between the `known` states. Past the last, their last quarter's slope continues if negative."""
    back = -1 - max(len(known) // 4, 1)
    slope = (values[-1] - values[back]) / (known[-1] - known[back]) if len(known) > 1 else 0.0
    found: Floats = np.interp(states, known, values) + min(slope, 0.0) * np.maximum(states - known[-1], 0)
    return found
