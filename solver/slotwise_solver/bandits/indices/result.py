"""What the index solvers share: their arguments' checks, their verdicts and their result."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.csgraph import connected_components

from slotwise_solver.core.arrays import Floats, Ints, as_floats

INDEXABLE, NON_INDEXABLE, SINGULAR = range(3)
_VERDICTS = np.array(["indexable", "non-indexable", "multichain"])

NEAR_ONE = 1 - 1e-6
"""The discount that stands in where the long-run average has no single value."""

_STAND_INS = (NEAR_ONE, 1 - 1e-4, 1 - 1e-2)


@dataclass(frozen=True, slots=True)
class IndexResult:
    """Indices, and whether they are what their name says.

    Attributes:
        indices: [..., S], always finite: the highest price at which serving the state is optimal.
        indexable: A bool for one arm; for a batch, an array over its axes.
        verdict: "indexable", "non-indexable" or "multichain", shaped like `indexable`.
        discount: The discount that the indices are exact for, shaped like `indexable`. It is the
            one asked for, unless the arm is multichain or too close to that for double precision.
    """

    indices: Floats
    indexable: Any
    verdict: Any
    discount: Any


def arm_arrays(
    transitions: ArrayLike, rewards: ArrayLike, discount: float
) -> tuple[Floats, Floats, tuple[int, ...]]:
    """Check the shapes and the discount; return [B, 2, S, S], [B, 2, S] and the batch's own axes."""
    kernels, earnings = as_floats(transitions, "transitions"), as_floats(rewards, "rewards")
    shape = kernels.shape
    if len(shape) < 3 or shape[-3] != 2 or shape[-2] != shape[-1] or shape[-1] == 0:
        raise ValueError(f"transitions must have shape [..., 2, S, S] with S >= 1, not {list(shape)}")
    if earnings.shape != shape[:-1]:
        raise ValueError(f"rewards must have shape {list(shape[:-1])}, not {list(earnings.shape)}")
    check_discount(discount)
    size = shape[-1]
    return kernels.reshape(-1, 2, size, size), earnings.reshape(-1, 2, size), shape[:-3]


def check_discount(discount: float) -> None:
    if not 0 < discount <= 1:
        raise ValueError(f"discount must be above 0 and at most 1, not {discount}")


def verdict(status: int) -> str:
    return str(_VERDICTS[status])


def conclude(
    indices: Floats,
    status: Ints,
    batch: tuple[int, ...],
    discount: float,
    kernels: Floats,
    solve: Callable[[int, float], tuple[Floats, int]],
) -> IndexResult:
    """The result for `indices` [B, S] and `status` [B], with the SINGULAR arms solved at a lower discount.

    Such an arm's row of `indices` holds the policy that could not be evaluated, 1 where it serves.
    """
    used = np.full(len(status), float(discount))
    for arm in np.nonzero(status == SINGULAR)[0].tolist():
        on_path = np.where(indices[arm, :, None] > 0, kernels[arm, 1], kernels[arm, 0])
        for stand_in in (stand_in for stand_in in _STAND_INS if stand_in < discount):
            indices[arm], status[arm] = solve(arm, stand_in)
            if status[arm] != SINGULAR:
                used[arm] = stand_in
                break
        else:
            raise FloatingPointError(f"the index solver lost its precision at discount {discount}")
        if discount == 1 and any(map(_is_multichain, (on_path, *kernels[arm]))):
            status[arm] = SINGULAR
    if not batch:
        code = int(status[0])
        return IndexResult(indices[0], code == INDEXABLE, verdict(code), float(used[0]))
    status, indices = status.reshape(batch), indices.reshape(*batch, indices.shape[1])
    return IndexResult(indices, status == INDEXABLE, _VERDICTS[status], used.reshape(batch))


def _is_multichain(chain: Floats) -> bool:
    edges = chain > 0
    count, component = connected_components(edges, connection="strong")
    leaks = (edges & (component[:, None] != component)).any(axis=1)
    return bool(count - len(np.unique(component[leaks])) > 1)
