"""The air interface of a simulated cell with a `link`: reports are late, and too high a level fails.

A block is decoded if the channel, at the mean of its units' true levels, carries its rate. Otherwise it takes
t HARQ transmissions, for the least t at which the channel carries 1/t of that rate, and is lost if t exceeds
`tries`. Retransmissions take no later slots: the block delivers 1/t of its bytes instead. The next report
has the block's ack.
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
        self._worst_unit = cell.terms["one_block"]

    def measured(self, true: Ints) -> Ints:
        """Record this slot's true levels, and return those of `lag_ms` ago, which the slot reports."""
        self._levels.append(true)
        return self._levels[0]

    def send(self, grants: Ints, chosen: Ints | None, needs: Floats) -> tuple[Floats, Floats]:
        """The Mbit/s that arrive, and the fraction of the units decoded at the first try, NaN without any.

        Both are [runs, N], as are the levels `chosen` by the scheduler and the backlogs `needs` in Mbit/s.
        """
        users, reported, true = self._cell.users, self._levels[0], self._levels[-1]
        one_block, choosing = self._worst_unit[:, None], chosen is not None and self._link.choose_level
        lowest = np.where(grants * one_block, reported, reported.max()).min(axis=-1)
        sent = np.where(one_block, users.combined(lowest, np.minimum)[..., None], reported).astype(np.int64)
        if chosen is not None and choosing:
            sent[:] = np.maximum(chosen, 0)[..., None]
        sums = np.stack([(grants * true).sum(axis=-1), grants.sum(axis=-1)]).astype(float)
        sums = np.where(self._worst_unit, users.combined(sums * self._worst_unit), sums)
        mean = (sums[0] // np.maximum(sums[1], 1)).astype(np.int64)[..., None]
        rates, channel = self._rates(sent), self._rates(np.where(one_block | choosing, mean, true))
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
