"""A user whose channel moves by itself, and who earns the channel's rate when served."""

from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np
from pydantic import Tag

from slotwise_solver.base.arrays import check_finite, distributions
from slotwise_solver.base.schema import PerState, PerStateState, by_json_type
from slotwise_solver.models.counts import Counts
from slotwise_solver.models.kind import Estimate, Kind, Tables, check_shape

# Bits per symbol by CQI: 3GPP TS 36.213, Table 7.2.3-1. CQI 0 is out of range and earns nothing.
CQI_RATES = np.array([
    0.0, 0.1523, 0.2344, 0.3770, 0.6016, 0.8770, 1.1758, 1.4766,
    1.9141, 2.4063, 2.7305, 3.3223, 3.9023, 4.5234, 5.1152, 5.5547,
])  # fmt: skip


class Throughput(Kind):
    """A rate for each state, or "cqi". Without `transitions` they are learned."""

    kind: Literal["throughput"]
    rates: Annotated[
        Annotated[Literal["cqi"], Tag("<string>")] | Annotated[PerState, Tag("<array>")],
        by_json_type('"cqi", or an array with a rate for each state'),
    ]
    transitions: PerStateState | None = None

    def shape(self, resources: Sequence[str]) -> tuple[int, int]:
        return 2, self.counted(resources)[1]

    def tabulate(self, resources: Sequence[str]) -> Tables:
        rates = CQI_RATES if isinstance(self.rates, str) else self.rates
        check_finite(rates, "rates")
        size = len(rates)
        chain = np.array(1 / size)
        if self.transitions is not None:
            check_shape(self.transitions, "transitions", (size, size))
            chain = distributions(self.transitions, "transitions")
        transitions, rewards = np.broadcast_to(chain, (2, size, size)), np.stack([np.zeros(size), rates])
        return Tables(transitions, rewards, guessed=self.transitions is None and size > 1)

    @property
    def learns(self) -> bool:
        return self.transitions is None and self.counted(())[1] > 1

    def counted(self, resources: Sequence[str]) -> tuple[int, int]:
        return 1, len(CQI_RATES if isinstance(self.rates, str) else self.rates)

    def estimate(self, own: Counts, family: Counts, random: np.random.Generator | None) -> Estimate | None:
        """The posterior mean: the channel moves whatever is served, so there is nothing to explore."""
        (counts,) = own.table()
        if not counts.any():
            return None
        counts = counts + counts.sum(axis=0) / counts.sum()
        return {"transitions": counts / counts.sum(axis=1, keepdims=True)}
