"""A promise as the planners see it: the constraint mean(penalty) <= budget, over the available slots."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from slotwise_solver.core.arrays import Floats
from slotwise_solver.core.models.model import Model
from slotwise_solver.core.promises.promise import Promise, Quantity


@dataclass(frozen=True)
class Guarantee:
    """A floor becomes a budget on minus its quantity. `max_wait` w is relaxed to a share of 1 / (w + 1).

    Attributes:
        penalties: [S, 1 + H].
    """

    promise: Promise
    model: Model
    penalties: Floats
    budget: float

    @classmethod
    def of(cls, promise: Promise, model: Model, promised: float) -> Self | None:
        """None if the penalties are known only from reports."""
        served = (np.arange(model.rewards.shape[1]) > 0) * np.ones_like(model.rewards)
        if promise.quantity == Quantity.WAIT:
            return cls(promise, model, -served, -1 / (promised + 1))
        table = (served, model.rewards, model.penalties)[promise.quantity]
        return None if table is None else cls(promise, model, promise.sign * table, promise.sign * promised)

    @property
    def span(self) -> float:
        """The range of the penalties. If they are all equal, their magnitude, or else the budget's, or 1."""
        return float(np.ptp(self.penalties) or np.abs(self.penalties).max() or abs(self.budget)) or 1.0

    def excess(self, states: int) -> Floats:
        """[states, 1 + H]: penalty - budget. It is 0 in states where the arm is away or owed no service."""
        excess = self.penalties - self.budget
        if self.promise.owes_service:
            excess *= self.model.usable[:, None]
        return np.pad(excess, [(0, states - len(excess)), (0, 0)])
