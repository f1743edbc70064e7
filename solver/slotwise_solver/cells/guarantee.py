"""An arm's guarantee in one form: a penalty whose mean over the arm's available slots has a budget."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from slotwise_solver.base.arrays import Floats
from slotwise_solver.cells.specs import Terms
from slotwise_solver.indices.policy_iteration import advantages
from slotwise_solver.models.model import Model, gain

_HORIZON_DISCOUNT = 0.99


@dataclass(frozen=True)
class Guarantee:
    """A promise about one cohort.

    Attributes:
        penalties: [S, 1 + H]; None where they are known only from reports.
        share_sign: For a share the penalty is this times being served: -1 for a minimum and +1 for a
            maximum. It is 0 for a penalty budget.
    """

    model: Model
    penalties: Floats | None
    budget: float
    share_sign: int

    @classmethod
    def of(cls, model: Model, terms: Terms) -> Self | None:
        for sign, share in ((-1, terms.min_share), (1, terms.max_share)):
            if share is not None:
                served = np.arange(model.rewards.shape[1]) > 0
                return cls(
                    model, np.broadcast_to(sign * 1.0 * served, model.rewards.shape), sign * share, sign
                )
        return None if terms.penalty_budget is None else cls(model, model.penalties, terms.penalty_budget, 0)

    @property
    def span(self) -> float:
        """The range of the penalties, or 1 if they have none."""
        assert self.penalties is not None
        return float(np.ptp(self.penalties)) or 1.0

    def excess(self, states: int) -> Floats:
        """[states, 1 + H]: the penalty over budget, which is 0 in the states where the arm is away."""
        assert self.penalties is not None
        return np.pad(self.penalties - self.budget, [(0, states - len(self.penalties)), (0, 0)])

    def quick_effect(self) -> Floats:
        """[S, H]: what serving adds to the penalty over this slot and the next."""
        if self.penalties is None:
            return np.zeros_like(self.model.lookahead)
        return gain(self.penalties) if self.share_sign else self.model.penalty_lookahead

    def effect(self) -> Floats:
        """[S, H]: what serving adds to the discounted penalty, if the arm does its best to avoid it after.

        Steering by this alone reaches the lowest penalty there is, so enough of it meets any budget that
        can be met.
        """
        return (
            self.quick_effect() if self.share_sign or self.penalties is None else self.model.solved(_effect)
        )


def _effect(model: Model) -> Floats:
    assert model.penalties is not None
    effect = -advantages(model.tables().transitions, -model.penalties, _HORIZON_DISCOUNT)
    return np.where(np.abs(effect) <= 1e-12 * np.abs(model.penalties).max(), 0.0, effect)
