"""A cohort's promise in the planners' form: a penalty whose mean over the available slots has a budget."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from slotwise_solver.core.arrays import Floats
from slotwise_solver.core.models.model import Model
from slotwise_solver.core.promises.promise import Promise, Quantity


@dataclass(frozen=True)
class Guarantee:
    """A floor is a budget on minus its quantity. A longest wait is relaxed to the share that it implies.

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
        """The range of the penalties. If they have none, their size."""
        return float(np.ptp(self.penalties) or np.abs(self.penalties).max() or abs(self.budget)) or 1.0

    def excess(self, states: int) -> Floats:
        """[states, 1 + H]: the penalty over budget. It is 0 where the arm is away, or is owed nothing."""
        excess = self.penalties - self.budget
        if self.promise.owes_service:
            excess *= self.model.usable[:, None]
        return np.pad(excess, [(0, states - len(excess)), (0, 0)])
