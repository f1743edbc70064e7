"""Arms that move as their models say, in many independent runs at once."""

import numpy as np

from slotwise_solver.core.arrays import Bools, Floats, Ints
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.cells.specs import Link
from slotwise_solver.core.models.belief import Hidden
from slotwise_solver.core.models.sampler import Sampler
from slotwise_solver.core.report import UNAVAILABLE, Feedback, Report
from slotwise_solver.engine.simulation.air import Air
from slotwise_solver.engine.simulation.flows import SimulatedFlows
from slotwise_solver.engine.step import Decision

Seed = int | tuple[int, ...]


class Environment:
    """A slot is `report`, the scheduler's decision, and then `follow` or `advance`.

    Each arm draws the same random numbers whether or not it is served, so policies can be compared on common
    random numbers.

    Args:
        beliefs: [runs, N], the probability that a hidden state starts good; by default the model's.
        link: The true link, for a cell whose settings leave it out.
        states: [runs, N], the first states. Where one is negative, it is drawn as the model says.
    """

    def __init__(
        self,
        cell: Cell,
        runs: int,
        seed: Seed,
        beliefs: Floats | None = None,
        link: Link | None = None,
        states: Ints | None = None,
    ) -> None:
        self._cell, self._shape, self._slot = cell, (runs, len(cell.ids)), 0
        self._random = np.random.default_rng(seed)
        self._sampler, self._states = None, np.zeros(self._shape, np.int64)
        if not cell.states.is_hidden.all():
            self._sampler = Sampler.of([cohort.model for cohort in cell.cohorts], cell.cohort_of)
            self._states = self._sampler.first(self._random.random(self._shape))
            self._states = self._states if states is None else np.where(states < 0, self._states, states)
        self._channels = None
        if hidden := cell.states.hidden:
            good = self._random.random(self._shape) < (hidden.first if beliefs is None else beliefs)
            self._channels = _Channels(hidden, good)
        self._flows = None
        if cell.flows and self._sampler:
            air = Air(cell, link) if (link := link or cell.spec.link) else None
            self._flows = SimulatedFlows(cell, cell.flows, self._sampler, runs, self._random, air)

    def report(self) -> Report:
        return self._flows.added_to(self._states_report()) if self._flows else self._states_report()

    def _states_report(self) -> Report:
        if self._channels is None:
            return Report(self._slot, self._states)
        states = np.where(self._cell.states.is_hidden, UNAVAILABLE * (self._channels.away > 0), self._states)
        return Report(self._slot, states, Feedback(acks=self._channels.acks))

    def true_rows(self) -> Ints:
        """[runs, N]: each arm's row in its model's tables. A hidden state gives the row of belief 0 or 1."""
        if self._channels is None:
            return self._states
        layout = self._cell.states
        return np.where(layout.is_hidden, self._channels.good * (layout.sizes - 1), self._states)

    def in_time(self) -> Floats:
        """[runs, N]: the fraction of each flow's bytes that met their deadline; NaN where none applies."""
        return self._flows.in_time() if self._flows else np.full(self._shape, np.nan)

    def follow(self, decision: Decision) -> Floats | None:
        """Carry out the decision and go on to the next slot. Returns the Mbit/s that the flows got."""
        arrived = decision.carried
        if self._flows and decision.grants is not None and arrived is not None:
            arrived = self._flows.send(decision.grants, decision.levels, arrived)
        self.advance(decision.actions, arrived)
        return arrived

    def advance(self, actions: Ints, carried: Floats | None = None) -> None:
        if self._flows and carried is not None:
            self._flows.advance(carried)
        if self._sampler:
            self._states = self._sampler.next(self._states, actions, self._random.random(self._shape))
        if self._channels:
            self._channels.advance(actions > 0, self._random.random((3, *self._shape)))
        self._slot += 1


class _Channels:
    """The true good or bad states of hidden channels. `away` counts the slots of the present absence."""

    def __init__(self, hidden: Hidden, good: Bools) -> None:
        self._hidden, self.good = hidden, good
        self.away = np.zeros(good.shape, np.int64)
        self.acks: Floats | None = None

    def advance(self, served: Bools, chances: Floats) -> None:
        hidden, (signal, move, presence) = self._hidden, chances
        acked = signal < np.where(self.good, hidden.ack_if_good, hidden.ack_if_bad)
        self.acks = np.where(served, acked, np.nan)
        self.good = move < hidden.stationary + hidden.persistence * (self.good - hidden.stationary)
        stays = presence < np.where(served, hidden.stay_if_served, hidden.stay_if_idle)
        returns = (presence < hidden.return_probability) | (self.away == hidden.down_slots)
        self.away = (self.away + 1) * ~np.where(self.away > 0, returns, stays)
