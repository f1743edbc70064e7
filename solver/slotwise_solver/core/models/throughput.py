"""A user whose channel moves by itself, and who earns the channel's rate when served."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal

import numpy as np
from pydantic import Field

from slotwise_solver.core.arrays import Bools, Floats, check_finite, distributions
from slotwise_solver.core.models.counts import Evidence
from slotwise_solver.core.models.cqi import CQI_TABLES, Rates
from slotwise_solver.core.models.kind import Kind, Posterior, Tables, check_shape
from slotwise_solver.core.schema import PerStateState


class FadingChannel(Kind):
    """The part that `throughput` and `flow` share."""

    has_rate = True

    if TYPE_CHECKING:  # the subclasses declare these fields, because the stored hash depends on their order
        rates: Rates
        transitions: PerStateState | None

    @property
    def levels(self) -> Floats:
        """[S]: the rate at each level of the channel."""
        return CQI_TABLES[self.rates] if isinstance(self.rates, str) else self.rates

    def shape(self, resources: Sequence[str]) -> tuple[int, int]:
        return 2, len(self.levels)

    def tables_for(self, rates: Floats, futile: Bools | None) -> Tables:
        check_finite(rates, "rates")
        size = len(rates)
        chain = np.array(1 / size)
        if self.transitions is not None:
            check_shape(self.transitions, "transitions", (size, size))
            chain = distributions(self.transitions, "transitions")
        transitions, rewards = np.broadcast_to(chain, (2, size, size)), np.stack([np.zeros(size), rates])
        return Tables(transitions, rewards, guessed=self.learns, futile=futile)

    @property
    def learns(self) -> bool:
        return self.transitions is None and len(self.levels) > 1

    def counted(self, resources: Sequence[str]) -> tuple[int, int]:
        return 1, len(self.levels)

    def posterior(self, evidence: Evidence) -> Posterior | None:
        """The posterior mean, under a prior of one observation a row that follows the levels' frequencies.

        No draw is needed: the channel moves the same whether or not it is served, so nothing needs exploring.
        """
        (counts,) = evidence.own.table()
        if not counts.any():
            return None
        counts = counts + counts.sum(axis=0) / counts.sum()
        return lambda _: {"transitions": counts / counts.sum(axis=1, keepdims=True)}


class Throughput(FadingChannel):
    """A rate for each state, or the name of a CQI table. Without `transitions` they are learned."""

    kind: Literal["throughput"] = Field(
        description="A user that earns its channel's rate in each slot that serves it."
    )
    rates: Rates = Field(
        description="The rate at each level: an array in a unit of your choice, or the name of a CQI table "
        "of TS 38.214, which is in bits per symbol."
    )
    transitions: PerStateState | None = Field(
        None,
        description="[level][next level]: the probabilities with which its level moves in a slot. Default: "
        "they are learned.",
    )

    def tabulate(self, resources: Sequence[str]) -> Tables:
        return self.tables_for(self.levels, self.levels == 0 if isinstance(self.rates, str) else None)
