"""Age of information: the slots since a user's last delivery."""

from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from slotwise_solver.core.models.kind import Kind, Success, Tables, success_actions, success_by_action
from slotwise_solver.core.schema import MAX_STATES, Whole


class Age(Kind):
    """The age runs from 1 to `cap`, drops to 1 on a delivery, and is the slot's cost."""

    kind: Literal["age"] = Field(description="A sensor whose state is its age of information, in slots.")
    success: Success
    cap: Annotated[int, Field(ge=1, le=MAX_STATES), Whole] = Field(
        20, description="The highest age in slots. A higher one counts as this."
    )

    def shape(self, resources: Sequence[str]) -> tuple[int, int]:
        return success_actions(self.success), self.cap

    def tabulate(self, resources: Sequence[str]) -> Tables:
        success = success_by_action(self.success, resources)[:, None]
        rows = np.arange(self.cap)
        transitions = np.zeros((len(success), self.cap, self.cap))
        transitions[:, rows, np.minimum(rows + 1, self.cap - 1)] = 1 - success
        transitions[:, :, 0] += success
        return Tables(
            transitions,
            np.tile(-1.0 - rows, (len(success), 1)),
            first_state=1,
            saturates=True,
            starts_empty=True,
        )
