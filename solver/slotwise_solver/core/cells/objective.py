"""What a cell maximises: the sum over its arms of priority x U(mean reward).

    U(r) = log r for alpha = 1, and r^(1 - alpha) / (1 - alpha) otherwise (Mo and Walrand's alpha-fairness).

Alpha is 0 for arms whose reward is not a bit rate. A user with several flows is worth its priority times
U(their total rate). A flow with the fraction s of its user's summed priorities gets s^alpha of that priority.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from slotwise_solver.core.arrays import Floats
from slotwise_solver.core.cells.terms import ArmTerms
from slotwise_solver.core.jit import kernel
from slotwise_solver.core.records import Record, Rows

_LONG_RUN = 30_000  # slots; the default averaging window, so that an old cell still adapts to changes


def utility(rates: Floats, alpha: Floats | float) -> Floats:
    with np.errstate(all="ignore"):
        rates = np.where(alpha > 0, np.maximum(rates, 0.0), rates)
        return np.where(alpha == 1, np.log(rates), rates ** (1 - alpha) / (1 - np.asarray(alpha)))


@kernel
def log_share(priority: float, rate: float, alpha: float) -> float:
    """ln(the arm's optimal share of the slots) plus a constant, if every arm had a steady rate."""
    return float(np.log(priority * rate) / max(alpha, 0.1) - np.log(rate))


class FairTerms(Record):
    priority: float  # the priority of the arm's user
    alpha: float
    window: float


@dataclass(frozen=True)
class Objective:
    """The objective's terms, as arrays [N]. `common_alpha` is the alpha of all arms; None if they differ."""

    terms: Rows[FairTerms]
    priorities: Floats
    alphas: Floats
    common_alpha: float | None

    @classmethod
    def of(cls, arms: Rows[ArmTerms]) -> Self:
        alphas, windows = arms["alpha"].copy(), np.nan_to_num(arms["window"], posinf=_LONG_RUN)
        priorities = arms["user_priority"] * np.maximum(arms["user_part"] ** alphas, 1e-100)
        terms = FairTerms.of(priority=arms["user_priority"], alpha=alphas, window=windows)
        return cls(terms, priorities, alphas, None if np.ptp(alphas) else float(alphas[0]))

    def value(self, rates: Floats) -> Floats:
        """The objective [...] for mean rewards [..., N]. An arm whose mean is NaN is left out."""
        total: Floats = np.nansum(self.priorities * utility(rates, self.alphas), axis=-1)
        return total

    def gap(self, values: Floats, bound: float) -> Floats:
        """The relative gap to the bound. With a common alpha > 0, as an equal relative loss of all rates."""
        if self.common_alpha == 1:
            lost: Floats = -np.expm1((values - bound) / self.priorities.sum())
            return lost
        if self.common_alpha:
            kept: Floats = (values / bound) ** (1 / (1 - self.common_alpha))
            return 1 - kept
        return (bound - values) / abs(bound)
