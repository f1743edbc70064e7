"""Any finite arm, given by its tables."""

from collections.abc import Sequence
from typing import Literal

from pydantic import Field

from slotwise_solver.core.arrays import Floats, check_finite, distributions
from slotwise_solver.core.models.kind import Kind, Tables, check_shape
from slotwise_solver.core.schema import PerActionState, PerActionStateState, PerState, PerStateState, optional


class Mdp(Kind):
    """Tables by action and state. Action 0 is passive; the states are 0 to S-1."""

    kind: Literal["mdp"] = Field(description="Any finite arm, given by its tables.")
    transitions: PerActionStateState = Field(
        description="[action][state][next state]: the probabilities of one slot's move. Give 2 actions, or "
        "1 plus the number of resources."
    )
    rewards: PerActionState = Field(description="[action][state]: the reward of one slot.")
    penalties: PerActionState | None = Field(
        None, description="[action][state]: the penalty of one slot, which `penalty_budget` limits."
    )
    initial: PerState | None = Field(
        None,
        description="[state]: the probability of starting in each state. Default: all are equally likely.",
    )
    features: PerStateState | None = optional(
        "[state][feature]: numbers that describe each state, for a learner."
    )

    def state_features(self) -> Floats | None:
        return self.features

    def shape(self, resources: Sequence[str]) -> tuple[int, int]:
        return self.transitions.shape[0], self.transitions.shape[1]

    def tabulate(self, resources: Sequence[str]) -> Tables:
        actions, size, _ = self.transitions.shape
        if actions not in (2, 1 + len(resources)):
            choices = " or ".join(map(str, sorted({2, 1 + len(resources)})))
            raise ValueError(f"transitions has {actions} action(s); give {choices}, the passive one first")
        check_shape(self.transitions, "transitions", (actions, size, size))
        for name, table in (("rewards", self.rewards), ("penalties", self.penalties)):
            if table is not None:
                check_shape(table, name, (actions, size))
                check_finite(table, name)
        if self.features is not None:
            check_shape(self.features, "features", (size, self.features.shape[1]))
            check_finite(self.features, "features")
        initial = None
        if self.initial is not None:
            check_shape(self.initial, "initial", (size,))
            initial = distributions(self.initial, "initial")
        return Tables(distributions(self.transitions, "transitions"), self.rewards, self.penalties, initial)
