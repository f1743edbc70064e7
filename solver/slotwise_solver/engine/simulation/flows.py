"""The simulator's flows: a Markov channel on each resource, and periodic traffic in the MAC's queues."""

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
from slotwise_solver.radio.packet_queues import FULL_BUFFER, PacketQueues

_MOST_PACKETS = 1000  # of one flow in a slot; denser traffic is merged into larger packets at the same rate


class SimulatedFlows:
    """Arrays are [runs, N].

    The resources fade independently, and the flows of one user share a channel. Each flow's first packet
    comes in a random slot of its period. Late data are sent, not dropped.
    """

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
        self._air, self._feedback = air, dict[str, Floats]()
        self._shape = shape = (runs, len(cell.ids))
        self._levels = sampler.first(random.random((runs * len(cell.resources), len(cell.ids))))
        sizes, first = cell.states.sizes, cell.users.first
        self._channel_of = np.where(sizes[first] == sizes, first, np.arange(len(first)))

        traffic = [c.model.kind.traffic if isinstance(c.model.kind, Flow) else None for c in cell.cohorts]
        rows = np.array([(t.bytes, t.every_ms) if t else (np.nan, np.nan) for t in traffic])[cell.cohort_of]
        self._bytes, self._every_ms = rows.T * np.ceil(flows.slot_ms / rows[:, 1] / _MOST_PACKETS)
        self._first_ms = np.floor(random.random(shape) * self._every_ms / flows.slot_ms) * flows.slot_ms
        packets = np.column_stack([self._first_ms.ravel(), np.tile(self._bytes, runs)])
        full = np.isnan(packets[:, 1])
        periods = np.tile(np.nan_to_num(self._every_ms), runs)
        self._queues = PacketQueues(packets[~full], np.where(full, FULL_BUFFER, 1), periods)
        self._now_ms, (self._sent, self._sent_in_time) = 0.0, np.zeros((2, *shape))
        self._queues.arrive(self._now_ms)

    def added_to(self, report: Report) -> Report:
        """The report of the other arms, completed with the flows' levels, queues and feedback."""
        runs, size = self._shape
        by_resource = self._levels[:, self._channel_of].reshape(runs, -1, size).swapaxes(1, 2)
        if self._air:
            by_resource = self._air.measured(by_resource)
        is_flow, backlogs, feedback = self._flows.is_flow, self._backlogs(), report.feedback
        levels = np.where(is_flow[:, None], by_resource, report.states[..., None]).astype(np.int16)
        for name, own in self._feedback.items():
            others = np.nan if getattr(feedback, name) is None else getattr(feedback, name)
            feedback = replace(feedback, **{name: np.where(is_flow, own, others)})
        delays = np.where(backlogs == 0, 0.0, self._queues.delays.reshape(self._shape))
        states = np.where(backlogs == 0, UNAVAILABLE, state_of(self._cell, levels))
        return replace(
            report, states=states, feedback=feedback, levels=levels, backlogs=backlogs, delays=delays
        )

    def _backlogs(self) -> Floats:
        return np.round(self._queues.backlogs, 6).reshape(self._shape)

    def send(self, grants: Ints, levels: Ints | None, expected: Floats) -> Floats:
        """The Mbit/s that arrive. Without a `link`, those are the `expected` ones of the scheduler."""
        if not self._air:
            return expected
        arrived, acks = self._air.send(grants, levels, self._backlogs() / self._flows.bytes_per_mbps)
        self._feedback = {"acks": acks, "delivered": arrived * self._flows.bytes_per_mbps}
        return arrived * self._flows.is_flow

    def advance(self, arrived: Floats) -> None:
        """Take the Mbit/s that `arrived` out of the queues, and go on to the next slot."""
        block_bytes = arrived * self._flows.bytes_per_mbps
        self._queues.send(block_bytes.ravel())
        sent = self._sent + block_bytes
        self._sent_in_time += np.fmax(sent - np.maximum(self._sent, self._due()), 0.0)
        self._sent, self._now_ms = sent, self._now_ms + self._flows.slot_ms
        self._queues.arrive(self._now_ms)
        chances = self._random.random(self._levels.shape)
        self._levels = self._sampler.next(self._levels, np.zeros_like(self._levels), chances)

    def _due(self) -> Floats:
        """All the bytes so far whose deadline falls before the end of this slot."""
        cutoff_ms = self._now_ms + self._flows.slot_ms * (1 - 1e-6) - self._flows.terms["deadline_ms"]
        packets = np.floor((cutoff_ms - self._first_ms) / self._every_ms + 1e-9) + 1
        due: Floats = self._bytes * np.maximum(packets, 0)
        return due

    def in_time(self) -> Floats:
        """The fraction of the bytes sent or due that met the deadline; NaN without a deadline or traffic."""
        with np.errstate(invalid="ignore"):
            fraction: Floats = self._sent_in_time / np.maximum(self._sent, self._due())
        return fraction
