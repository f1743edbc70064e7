"""The air of a simulated cell with a `link`: reports come late, and a block that is sent too high fails.

A block is decoded if the channel, at the mean of its units' true levels, carries its rate. Otherwise it takes
t tries, for the least t at which the channel carries 1/t of that rate, and is lost if `tries` are too few.
The tries take no later slots: the block delivers 1/t of its bytes instead. The next report has its ack.
"""

from collections import deque

import numpy as np

from slotwise_solver.core.arrays import Floats, Ints
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.cells.specs import Link


class Air:
    """Levels and grants are [runs, N, H]."""

    def __init__(self, cell: Cell, link: Link) -> None:
        self._cell, self._link = cell, link
        self._levels: deque[Ints] = deque(maxlen=round(link.lag_ms / (cell.spec.slot_ms or 1.0)) + 1)
        self._shared = (
            cell.per_arm(lambda c: getattr(c.model.kind, "coding", "") == "worst-unit")[:, None] > 0
        )

    def measured(self, true: Ints) -> Ints:
        """Takes this slot's levels, and returns those that it reports."""
        self._levels.append(true)
        return self._levels[0]

    def send(self, grants: Ints, chosen: Ints | None, needs: Floats) -> tuple[Floats, Floats]:
        """[runs, N]: the Mbit/s that arrive of what is needed, and the part decoded at once, or NaN."""
        users, reported, true = self._cell.users, self._levels[0], self._levels[-1]
        shared, choosing = grants * self._shared, chosen is not None and self._link.choose_level
        worst = users.combined(np.where(shared, reported, reported.max()).min(axis=-1), np.minimum)
        sent = np.where(self._shared, worst[..., None], reported).astype(np.int64)
        if chosen is not None and choosing:
            sent[:] = np.maximum(chosen, 0)[..., None]
        sums = np.stack([(grants * true).sum(axis=-1), grants.sum(axis=-1)]).astype(float)
        sums = np.where(self._shared[:, 0], users.combined(sums * self._shared[:, 0]), sums)
        mean = (sums[0] // np.maximum(sums[1], 1)).astype(np.int64)[..., None]
        rates, channel = self._rates(sent), self._rates(np.where(self._shared | choosing, mean, true))
        with np.errstate(divide="ignore", invalid="ignore"):
            tries, bits = np.maximum(np.ceil(rates / channel - 1e-9), 1), grants * rates
            arriving = np.where(tries <= self._link.tries, bits / tries, 0.0).sum(axis=-1)
            filled = np.fmin(needs / bits.sum(axis=-1), 1.0)
            return arriving * filled, (grants * (tries == 1)).sum(axis=-1) / grants.sum(axis=-1)

    def _rates(self, levels: Ints) -> Floats:
        states = self._cell.states
        rows = states.base[:, None] + np.clip(levels, 0, states.sizes[:, None] - 1)
        rates: Floats = self._cell.payoffs.rewards[rows, 1]
        return rates
