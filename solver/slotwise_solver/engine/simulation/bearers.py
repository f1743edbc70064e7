"""Simulated flows: a level on each resource, which moves by itself, and a queue with periodic arrivals."""

import numpy as np
from msgspec.structs import replace

from slotwise_solver.core.arrays import Floats, Ints
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.cells.flows import Flows
from slotwise_solver.core.cells.levels import state_of
from slotwise_solver.core.models.flow import Flow
from slotwise_solver.core.models.sampler import Sampler
from slotwise_solver.core.report import UNAVAILABLE, Report
from slotwise_solver.engine.simulation.air import Air


class Bearers:
    """Arrays are [runs, N]. The resources fade independently, a user's flows alike. None drops data."""

    def __init__(
        self,
        cell: Cell,
        flows: Flows,
        sampler: Sampler,
        runs: int,
        random: np.random.Generator,
        air: Air | None,
    ) -> None:
        self._cell, self._flows, self._sampler, self._random = cell, flows, sampler, random
        self._air, self._answers = air, dict[str, Floats]()
        self._shape = (runs * len(cell.resources), len(cell.ids))
        self._levels = sampler.first(random.random(self._shape))
        sizes, first = cell.states.sizes, cell.users.first
        self._channels = np.where(sizes[first] == sizes, first, np.arange(len(first)))
        traffic = [c.model.kind.traffic if isinstance(c.model.kind, Flow) else None for c in cell.cohorts]
        rows = np.array([(t.bytes, t.every_ms) if t else (np.nan, np.nan) for t in traffic])
        self._bytes, self._every = rows[cell.cohort_of].T
        self._phases = (
            np.floor(random.random((runs, len(cell.ids))) * self._every / flows.slot_ms) * flows.slot_ms
        )
        self._now, (self._sent, self._in_time) = 0.0, np.zeros((2, runs, len(cell.ids)))

    def _arrived(self, until: Floats | float) -> Floats:
        arrived: Floats = self._bytes * np.maximum(
            np.floor((until - self._phases) / self._every + 1e-9) + 1, 0
        )
        return arrived

    def added_to(self, report: Report) -> Report:
        by_resource = (
            self._levels[:, self._channels].reshape(len(self._sent), -1, self._shape[1]).swapaxes(1, 2)
        )
        if self._air:
            by_resource = self._air.measured(by_resource)
        levels = np.where(self._flows.is_flow[:, None], by_resource, report.states[..., None]).astype(
            np.int16
        )
        backlogs, feedback = self._backlogs(), report.feedback
        for name, own in self._answers.items():
            others = np.nan if getattr(feedback, name) is None else getattr(feedback, name)
            feedback = replace(feedback, **{name: np.where(self._flows.is_flow, own, others)})
        delays = np.maximum(
            self._now - self._phases - np.floor(self._sent / self._bytes + 1e-9) * self._every, 0.0
        )
        states = np.where(backlogs == 0, UNAVAILABLE, state_of(self._cell, levels))
        return replace(
            report, states=states, feedback=feedback, levels=levels, backlogs=backlogs, delays=delays
        )

    def _backlogs(self) -> Floats:
        return np.maximum(np.round(self._arrived(self._now) - self._sent, 6), 0.0)

    def send(self, grants: Ints, levels: Ints | None, carried: Floats) -> Floats:
        """The Mbit/s that arrive, where the scheduler expects `carried`."""
        if not self._air:
            return carried
        arrived, acks = self._air.send(grants, levels, self._backlogs() / self._flows.bytes_per_mbps)
        self._answers = {"acks": acks, "delivered": arrived * self._flows.bytes_per_mbps}
        return arrived * self._flows.is_flow

    def advance(self, carried: Floats) -> None:
        """`carried` is in Mbit/s."""
        sent = self._sent + carried * self._flows.bytes_per_mbps
        self._in_time += np.fmax(sent - np.maximum(self._sent, self._overdue()), 0.0)
        self._sent, self._now = sent, self._now + self._flows.slot_ms
        self._levels = self._sampler.next(
            self._levels, np.zeros(self._shape, np.int64), self._random.random(self._shape)
        )

    def _overdue(self) -> Floats:
        """The bytes that a grant in this slot would be too late for."""
        return self._arrived(self._now + self._flows.slot_ms * (1 - 1e-6) - self._flows.terms["deadline_ms"])

    def in_time(self) -> Floats:
        """The part of each flow's bytes that met their deadline; NaN without one, or without traffic."""
        with np.errstate(invalid="ignore"):
            part: Floats = self._in_time / np.maximum(self._sent, self._overdue())
        return part
