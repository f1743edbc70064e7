"""Any finite arm, given by its tables."""

from collections.abc import Sequence
from typing import Literal

from slotwise_solver.core.arrays import Floats, check_finite, distributions
from slotwise_solver.core.models.kind import Kind, Tables, check_shape
from slotwise_solver.core.schema import PerActionState, PerActionStateState, PerState, PerStateState, optional


class Mdp(Kind):
    """Tables by action and state. Action 0 is passive; the states are 0 to S-1."""

    kind: Literal["mdp"]
    transitions: PerActionStateState
    rewards: PerActionState
    penalties: PerActionState | None = None
    initial: PerState | None = None
    features: PerStateState | None = optional("Numbers that describe each state, for a learner.")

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
