"""An arm of which only the states are known. Its transitions, rewards and penalties are learned."""

from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from slotwise_solver.core.arrays import Floats, check_finite
from slotwise_solver.core.models import posterior
from slotwise_solver.core.models.counts import Counts
from slotwise_solver.core.models.kind import Estimate, Kind, Tables, check_shape
from slotwise_solver.core.models.mdp import Mdp
from slotwise_solver.core.schema import MAX_STATES, Name, PerStateState, Whole


class Unknown(Kind):
    """Report its states, and its rewards and penalties as feedback."""

    kind: Literal["unknown"]
    n_states: Annotated[int, Field(ge=1, le=MAX_STATES), Whole]
    first_state: Annotated[int, Field(ge=0, le=10**9), Whole] = 0
    features: PerStateState | None = Field(None, description="Numbers that describe each state.")
    group: Name | None = Field(None, description="Arms of a group learn together.")

    @property
    def learns(self) -> bool:
        return True

    @property
    def learns_with(self) -> str | None:
        return self.group

    def state_features(self) -> Floats | None:
        return self.features

    def counted(self, resources: Sequence[str]) -> tuple[int, int]:
        return 1 + len(resources), self.n_states

    def shape(self, resources: Sequence[str]) -> tuple[int, int]:
        return self.counted(resources)

    def tabulate(self, resources: Sequence[str]) -> Tables:
        if self.features is not None:
            check_shape(self.features, "features", (self.n_states, self.features.shape[1]))
            check_finite(self.features, "features")
        return self.fitted(resources, {"rewards": np.zeros((2, self.n_states))})

    def settled(self, estimate: Estimate) -> Kind:
        return Mdp.model_construct(None, kind="mdp", **estimate)

    def fitted(self, resources: Sequence[str], estimate: Estimate) -> Tables:
        rewards = estimate["rewards"]
        anywhere = np.broadcast_to(1 / self.n_states, (*rewards.shape, self.n_states))
        return Tables(
            estimate.get("transitions", anywhere),
            rewards,
            estimate.get("penalties"),
            first_state=self.first_state,
            guessed="transitions" not in estimate,
            unknown_rewards=True,
        )

    def estimate(self, own: Counts, family: Counts, random: np.random.Generator | None) -> Estimate | None:
        """Where nothing was observed, the estimate is optimistic: a high reward and a low penalty."""
        if not len(family.places):
            return None
        tables = zip(own.table(), family.table(), strict=True)
        estimate = {
            "transitions": np.array([posterior.transitions(*counts, random) for counts in tables]),
            "rewards": posterior.means(own.moments[0], family.moments[0], random),
        }
        if family.moments[1, 0].any():
            negate = np.array([1, -1, 1])[:, None, None]  # gives the moments of minus the penalty
            savings = posterior.means(negate * own.moments[1], negate * family.moments[1], random)
            estimate["penalties"] = 0.0 - savings
        return estimate
