"""Costs so large that they stand for a ban, beside which the solvers cannot resolve the other rewards."""

import numpy as np

from slotwise_solver.core.arrays import Floats

_WIDEST = 2e7  # The bound's error is up to about 1e-11 of the range of all the rewards.


def swamping(rewards: Floats, bound: float = 0.0) -> str | None:
    """Describes a cost that is over `_WIDEST` times every smaller reward, and the `bound`, if there is one.

    A reward counts as at least 0.001 there, or one that is 0 but for rounding would make any cost too large.
    """
    sizes = np.unique(np.abs(rewards[rewards != 0]))
    gaps = np.flatnonzero(
        (sizes[1:] > _WIDEST * np.maximum(sizes[:-1], max(abs(bound), 1e-3)))
        & (sizes[1:] > rewards.max(initial=0))
    )
    if not len(gaps):
        return None
    rest = sizes[gaps[-1]]
    return (
        f"the rewards range from {rewards.min():g} to {rewards.max():g}, and beside that cost those of size "
        f"{rest:g} are lost in rounding; to forbid an action, a cost of {1000 * rest:g} is usually enough"
    )
