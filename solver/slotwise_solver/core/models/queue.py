"""A packet queue with a quadratic holding cost (Zamir and Hou 2024, equations 24 to 28)."""

from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from slotwise_solver.core.models.kind import Kind, Success, Tables, success_actions, success_by_action
from slotwise_solver.core.schema import MAX_STATES, Probability, Whole


class Queue(Kind):
    """The length runs from 0 to `cap` and costs its square. A packet may leave as it arrives."""

    kind: Literal["queue"] = Field(description="A queue whose state is its length, in packets.")
    success: Success
    arrival: Probability = Field(description="The probability that a packet arrives in a slot.")
    cap: Annotated[int, Field(ge=1, le=MAX_STATES - 1), Whole] = Field(
        20, description="The greatest length in packets. A greater one counts as this."
    )

    def shape(self, resources: Sequence[str]) -> tuple[int, int]:
        return success_actions(self.success), self.cap + 1

    def tabulate(self, resources: Sequence[str]) -> Tables:
        success = success_by_action(self.success, resources)[:, None]
        lengths = np.arange(self.cap + 1)
        transitions = np.zeros((len(success), self.cap + 1, self.cap + 1))
        transitions[:, lengths, lengths] = (1 - success) * (1 - self.arrival) + success * self.arrival
        transitions[:, lengths, np.minimum(lengths + 1, self.cap)] += (1 - success) * self.arrival
        transitions[:, lengths, np.maximum(lengths - 1, 0)] += success * (1 - self.arrival)
        rewards = np.tile(0.0 - lengths**2, (len(success), 1))
        return Tables(transitions, rewards, saturates=True, starts_empty=True, futile=lengths == 0)
