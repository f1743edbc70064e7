"""The posterior of a model's mean rewards, for each action and state. Minus its penalties have the same form.

An entry that was tried has its sample mean and a Gaussian error. That error is 0 until rewards vary, which
would end the trials of an arm whose first few brought no click. So a draw also adds one more success to each
action's N trials, as a Beta posterior does:

    draw = mean + sd / sqrt(n) x Normal + success / N x Exponential,      success = variance / (mean - lowest)

`success` is the size of the reward for one that is either 0 or that size, and 0 for one without noise.

An entry that was not tried is filled in from the family and the neighbouring states, and a draw adds to it
as much as such guesses are wrong by. With too little to go by, a draw takes it at the best mean there is.
"""

import numpy as np

from slotwise_solver.core.arrays import Bools, Floats, Ints
from slotwise_solver.core.models.counts import mean_and_noise
from slotwise_solver.core.models.posterior import Chance, Draw

_FORGOTTEN = 0.05  # a count that has faded below this is taken as no observation
_A_FEW = 4  # the states, or repeated observations, that it takes to see a trend or a variance


def success_size(moments: Floats, lowest: float) -> Floats:
    """[A], from moments [3, A, S] and the lowest value that the rewards take."""
    above = moments[1].sum(axis=1) / np.maximum(moments[0].sum(axis=1), 1e-300) - lowest
    sizes: Floats = np.divide(
        mean_and_noise(moments)[1][:, 0], above, out=np.zeros(len(above)), where=above > 0
    )
    return sizes


def means(own: Floats, family: Floats, successes: Floats | float = 0.0) -> Draw:
    """[A, S], from the moments [3, A, S] of the model and of its family, and each action's `success`."""
    (found, noise), (family_means, family_noise) = mean_and_noise(own), mean_and_noise(family)
    tried, known = own[0] > _FORGOTTEN, family[0] > _FORGOTTEN
    # The family's variance includes the differences between its models, so it is used only until the model
    # has enough repeated observations for a variance of its own.
    repeats = np.maximum(own[0] - 1, 0).sum(axis=1, keepdims=True)
    variance = np.where(repeats >= _A_FEW, noise, np.maximum(noise, family_noise))
    errors = np.sqrt(variance / np.maximum(own[0], 1))
    one_more = (successes / np.maximum(own[0].sum(axis=1), 1))[:, None]

    best = np.where(known, family_means, -np.inf).max(axis=1, keepdims=True)
    # Idling is worth nothing if nothing is reported for it. An untried resource may be the best there is.
    best[0] = best[0] if known[0].any() else 0.0
    best = np.where(best > -np.inf, best, best.max())
    guesses, doubt, ceiling = (found, 0.0, found) if tried.all() else _untried(own, family, best)
    blind = known.sum(axis=1, keepdims=True) < _A_FEW
    blind[1:] |= not tried[1:].any()

    def draw(random: Chance) -> Floats:
        if not random:
            return guesses
        hoped = np.minimum(guesses + 2 * doubt * np.abs(random.standard_normal(best.shape)), ceiling)
        drawn = np.where(tried, found + errors * random.standard_normal(found.shape), hoped)
        table: Floats = np.where(blind & ~tried, best, drawn) + one_more * random.standard_exponential(
            best.shape
        )
        return table

    return draw


def _untried(own: Floats, family: Floats, best: Floats) -> tuple[Floats, Floats | float, Floats]:
    """[A, S]: the means with a guess for each untried entry, that guess's error, and the most to hope for.

    The guess follows the family's table at the model's distance from it, or else the model's own means, if
    those are the smoother of the two. So a model on another scale does not mislead the rest of its family.
    """
    found, (family_means, family_noise) = mean_and_noise(own)[0], mean_and_noise(family)
    tried, known = own[0] > _FORGOTTEN, family[0] > _FORGOTTEN
    usual = filled(np.where(known, family_means, best), known)
    guesses = np.where(tried, found, usual + filled((found - usual) * tried, tried))
    alone, beside = _roughness(found, tried), _roughness(found - usual, tried)
    seasoned = tried.sum(axis=1, keepdims=True) >= _A_FEW
    variances = np.where(seasoned, beside, family_noise) + ~known * _roughness(family_means, known)
    if seasoned.any() and alone.sum() <= beside.sum() + 1e-18 * np.ptp(usual) ** 2:
        guesses, variances = filled(guesses, tried), np.where(seasoned, alone, variances)
        best = np.where(seasoned, np.where(tried, found, -np.inf).max(axis=1, keepdims=True), best)
    return guesses, np.sqrt(variances), np.maximum(best, guesses)


def _roughness(values: Floats, seen: Bools) -> Floats:
    """[A, 1]: the mean squared error of interpolating each seen state from the two seen ones beside it."""
    found = np.zeros((len(values), 1))
    for action in np.flatnonzero(seen.sum(axis=1) > 2):
        gaps, rises = np.diff(np.flatnonzero(seen[action])), np.diff(values[action, seen[action]])
        found[action] = np.mean((np.diff(rises / gaps) * gaps[1:] * gaps[:-1] / (gaps[1:] + gaps[:-1])) ** 2)
    return found


def filled(values: Floats, seen: Bools) -> Floats:
    """[A, S]: the entries that were not `seen` follow the other actions and the neighbouring states.

    An action that was never seen keeps its `values`.
    """
    states = np.arange(values.shape[1])
    if not seen[0].any():
        seen = np.vstack([np.ones_like(seen[0]), seen[1:]])  # idling is then worth nothing
    gains = values - values[0]
    for action, both in enumerate(seen & seen[0]):
        if both.any():
            gains[action] = np.interp(states, states[both], gains[action, both])
    known = seen.any(axis=0)
    idle = ((values - gains) * seen).sum(axis=0)[known] / seen.sum(axis=0)[known]
    interpolated = _extrapolated(states, states[known], idle) + gains
    return np.where(seen | ~seen.any(axis=1, keepdims=True), values, interpolated)


def _extrapolated(states: Ints, known: Ints, values: Floats) -> Floats:
    """Linear between the `known` states. Past the last, their last quarter's slope continues if negative.

    Hope for the states that lie beyond would steer an arm there, and so let a queue or an age grow.
    """
    back = -1 - max(len(known) // 4, 1)
    slope = (values[-1] - values[back]) / (known[-1] - known[back]) if len(known) > 1 else 0.0
    found: Floats = np.interp(states, known, values) + min(slope, 0.0) * np.maximum(states - known[-1], 0)
    return found
