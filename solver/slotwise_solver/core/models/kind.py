"""What an arm kind has to provide: a schema, and its reduction to tables."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field, Tag

from slotwise_solver.core.arrays import Bools, Floats
from slotwise_solver.core.models.belief import Hidden
from slotwise_solver.core.models.counts import Evidence
from slotwise_solver.core.models.posterior import Chance
from slotwise_solver.core.schema import MAX_RESOURCES, Name, Probability, Schema, by_json_type

Estimate = dict[str, Floats]
"""A model's learned parameters, by name. A plan carries "transitions" only if its policy needs them."""

Posterior = Callable[[Chance], Estimate]
"""Given a random generator it returns a draw, and given None a point estimate."""


@dataclass(frozen=True)
class Tables:
    """An arm as a Markov decision process. Action 0 is passive.

    A is 1 + the number of resources, or 2 when the arm behaves the same on all of them.

    Attributes:
        transitions: [A, S, S].
        rewards: [A, S].
        penalties: [A, S], or None if the model defines no penalties.
        initial: [S], the distribution of the first state; uniform if None.
        first_state: The number that users give to row 0.
        saturates: Whether a state past the last counts as the last.
        guessed: Whether the transitions are placeholders for unknown ones. No bound is computed from those.
        starts_empty: Whether a simulated arm starts in row 0, whatever `initial` is.
        hidden: The channel of an arm that reports no state. The rows are then beliefs, evenly from 0 to 1.
        away: How many of the last rows stand for the arm being unavailable. Only planners see them.
        unknown_rewards: Whether the rewards are estimates, which must not replace a reward not reported.
        futile: [S], true where a grant is useless to the arm, as at CQI 0. No service is owed to it there.
    """

    transitions: Floats
    rewards: Floats
    penalties: Floats | None = None
    initial: Floats | None = None
    first_state: int = 0
    saturates: bool = False
    guessed: bool = False
    starts_empty: bool = False
    hidden: Hidden | None = None
    away: int = 0
    unknown_rewards: bool = False
    futile: Bools | None = None


class Kind(Schema):
    """A model as users write it. A subclass has a literal `kind` field and an entry in `KINDS`."""

    has_rate: ClassVar[bool] = False
    """Whether its reward is a bit rate, which `fairness` and the promises of a rate are about."""
    is_flow: ClassVar[bool] = False
    """Whether it takes many units in a slot. Its tables are then those of one unit, in kbit."""

    def shape(self, resources: Sequence[str]) -> tuple[int, int]:
        """Upper bounds on A and S of its tables, found without building them."""
        raise NotImplementedError

    def tabulate(self, resources: Sequence[str]) -> Tables:
        """The tables in a cell with these resources, or a ValueError that names the field at fault."""
        raise NotImplementedError

    def conditions(self) -> list[str]:
        """The names of the sufficient conditions for indexability, special to this kind, that it meets."""
        return []

    @property
    def offered_load(self) -> float:
        """A flow's mean arrival rate in Mbit/s, which bounds its mean reward; infinity for a full buffer."""
        return np.inf

    def state_features(self) -> Floats | None:
        """[S, F]: numbers that describe each state, as inputs to the networks of the deep policies."""
        return None

    def state_axes(self) -> Floats | None:
        """[D, 3]: each axis's minimum, maximum and steps, if a reported state is a point on a grid."""
        return None

    # Only a kind whose parameters can be learned overrides the methods below.

    @property
    def learns(self) -> bool:
        return False

    @property
    def learns_with(self) -> str | None:
        """The name of the group of arms that pool their observations; None if each arm learns alone."""
        return None

    def counted(self, resources: Sequence[str]) -> tuple[int, int]:
        """The numbers of actions and states in the `Counts` that it learns from."""
        raise NotImplementedError

    def posterior(self, evidence: Evidence) -> Posterior | None:
        """None while there are no data. The fitting is done here, so that many draws cost little more."""
        raise NotImplementedError

    def settled(self, estimate: Estimate) -> "Kind":
        """A fully known model, with the estimated parameters filled in."""
        return self.model_copy(update={name: t if np.ndim(t) else float(t) for name, t in estimate.items()})

    def fitted(self, resources: Sequence[str], estimate: Estimate) -> Tables:
        return self.settled(estimate).tabulate(resources)


Success = Annotated[
    Annotated[Probability, Tag("<number>")]
    | Annotated[dict[Name, Probability], Field(max_length=MAX_RESOURCES, fail_fast=True), Tag("<object>")],
    by_json_type("a probability, or an object with one for each resource"),
    Field(
        description="The probability that a transmission gets through: one number, or one for each resource."
    ),
]


def success_actions(success: float | dict[str, float]) -> int:
    return 1 + len(success) if isinstance(success, dict) else 2


def success_by_action(success: float | dict[str, float], resources: Sequence[str]) -> Floats:
    """[A]: the chance of a delivery under each action."""
    if not isinstance(success, dict):
        return np.array([0.0, success])
    if set(success) != set(resources):
        raise ValueError(
            f"success names {sorted(success)}; give one for each of the resources {list(resources)}"
        )
    return np.array([0.0, *(success[name] for name in resources)])


def check_shape(table: Floats, name: str, shape: tuple[int, ...]) -> None:
    if table.shape != shape:
        raise ValueError(f"{name} has shape {list(table.shape)}; the model needs {list(shape)}")
