"""An arm of which only the states are known. Its transitions, rewards and penalties are learned."""

import math
from collections.abc import Sequence
from typing import Annotated, Literal, Self

import numpy as np
import orjson
from pydantic import Field, model_validator

from slotwise_solver.core.arrays import MAX_MAGNITUDE, Floats, Ints, check_finite
from slotwise_solver.core.models import features, mean_rewards, posterior
from slotwise_solver.core.models.counts import Evidence
from slotwise_solver.core.models.kind import Estimate, Kind, Posterior, Tables, check_shape
from slotwise_solver.core.models.mdp import Mdp
from slotwise_solver.core.models.posterior import Chance, Draw
from slotwise_solver.core.schema import MAX_STATES, Name, Number, PerStateState, Schema, Whole, optional

CONTEXT_MARK = "#"
"""In `learns_with`, it stands between the group and the context. No name can contain it."""

_NEGATED = np.array([1, -1, 1])[:, None, None]  # turns the moments of a penalty into those of minus it


class Axis(Schema):
    """`steps` evenly spaced points from `min` to `max`. A reported number counts as the nearest of them."""

    min: Number = Field(description="The first point, in the unit that you report.")
    max: Number = Field(description="The last point, in the same unit.")
    steps: Annotated[int, Field(ge=2, le=MAX_STATES), Whole] = Field(
        description="The number of points, with both ends counted."
    )

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if not self.max - self.min > 1e-300:
            raise ValueError("give a max that is over min")
        return self


class Unknown(Kind):
    """Report its states, and its rewards and penalties as feedback."""

    kind: Literal["unknown"] = Field(
        description="An arm whose transitions, rewards and penalties are learned."
    )
    n_states: Annotated[int, Field(ge=1, le=MAX_STATES), Whole] | None = Field(
        None, description="The number of its states, which are consecutive whole numbers."
    )
    first_state: Annotated[int, Field(ge=0, le=10**9), Whole] = Field(
        0, description="The number of its lowest state."
    )
    features: PerStateState | None = Field(
        None,
        description="[state][feature]: numbers that describe each state, so that like states learn together.",
    )
    group: Name | None = Field(None, description="The name of a group of arms that learn one model together.")
    axes: Annotated[list[Axis], Field(min_length=1, max_length=6, fail_fast=True)] | None = optional(
        "In place of `n_states`. A state is then an array with a real number for each axis."
    )
    context: Annotated[list[Number], Field(min_length=1, max_length=16, fail_fast=True)] | None = optional(
        "Numbers that describe the arm. It learns from those of its group that are like it."
    )

    @model_validator(mode="after")
    def _one_kind_of_state(self) -> Self:
        if (self.n_states is None) == (self.axes is None):
            raise ValueError("give either n_states or axes")
        if self.axes and (self.first_state or self.features is not None):
            raise ValueError("axes already describe the states; leave out first_state and features")
        if self.size > MAX_STATES:
            raise ValueError(f"the axes' steps multiply to {self.size:,} states; give at most {MAX_STATES:,}")
        return self

    @property
    def size(self) -> int:
        return self.n_states or math.prod(axis.steps for axis in self.axes or ())

    @property
    def learns(self) -> bool:
        return True

    @property
    def learns_with(self) -> str | None:
        if self.context:
            return f"{self.group or ''}{CONTEXT_MARK}{orjson.dumps(self.context).decode()}"
        return self.group

    def state_axes(self) -> Floats | None:
        return np.array([(axis.min, axis.max, axis.steps) for axis in self.axes]) if self.axes else None

    def state_features(self) -> Floats | None:
        if self.axes:
            return np.indices([axis.steps for axis in self.axes], np.float64).reshape(len(self.axes), -1).T
        return self.features

    def counted(self, resources: Sequence[str]) -> tuple[int, int]:
        return 1 + len(resources), self.size

    def shape(self, resources: Sequence[str]) -> tuple[int, int]:
        return self.counted(resources)

    def tabulate(self, resources: Sequence[str]) -> Tables:
        if self.features is not None:
            check_shape(self.features, "features", (self.size, self.features.shape[1]))
            check_finite(self.features, "features")
        return self.fitted(resources, {"rewards": np.zeros((2, self.size))})

    def settled(self, estimate: Estimate) -> Kind:
        return Mdp.model_construct(None, kind="mdp", features=self.state_features(), **estimate)

    def fitted(self, resources: Sequence[str], estimate: Estimate) -> Tables:
        rewards = estimate["rewards"]
        anywhere = np.broadcast_to(1 / self.size, (*rewards.shape, self.size))
        return Tables(
            estimate.get("transitions", anywhere),
            rewards,
            estimate.get("penalties"),
            first_state=self.first_state,
            guessed="transitions" not in estimate,
            unknown_rewards=True,
        )

    def posterior(self, evidence: Evidence) -> Posterior | None:
        own, family = evidence.own, evidence.family
        if not len(family.places):
            return None
        levels = features.coordinates(self.state_features(), own.shape[0]) if len(own.places) else None
        moves = _transitions(own.table(), family.table(), levels)
        earned, incurred = (m if levels is None else features.smoothed(m, levels) for m in own.moments)
        rewards = mean_rewards.means(earned, family.moments[0], evidence.successes)
        penalised = family.moments[1, 0].any()
        savings = mean_rewards.means(_NEGATED * incurred, _NEGATED * family.moments[1]) if penalised else None

        def draw(random: Chance) -> Estimate:
            hoped = evidence.hopes * random.standard_exponential() if random else 0.0
            values = {"rewards": rewards(random) + hoped} | (
                {"penalties": 0.0 - savings(random)} if savings else {}
            )
            bounded = {name: table.clip(-MAX_MAGNITUDE, MAX_MAGNITUDE) for name, table in values.items()}
            return {"transitions": moves(random)} | bounded

        return draw


def _transitions(own: Floats, family: Floats, levels: Ints | None) -> Draw:
    """[A, S, S]. The features say nothing of an action that was never tried, so it goes without them."""
    by_features = None if levels is None else features.transitions(own, levels)
    by_number = {
        action: posterior.transitions(counts, family[action])
        for action, counts in enumerate(own)
        if not (by_features and counts.any())
    }

    def draw(random: Chance) -> Floats:
        table = by_features(random) if by_features else np.empty(own.shape)
        for action, rows in by_number.items():
            table[action] = rows(random)
        return table

    return draw
