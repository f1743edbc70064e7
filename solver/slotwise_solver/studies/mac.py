"""Plays given channels and packets through the simulated MAC, which drives a `Scheduler` or a client.

In each slot the MAC reports levels, backlogs, delays and the bytes last delivered, and sends what it is
granted. By default it drops a packet that is older than its flow's deadline. All the results are measured on
the packets, and none is taken from the scheduler.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from math import isnan
from typing import Any

import numpy as np

from slotwise_solver.core.arrays import Bools, Floats, Ints
from slotwise_solver.core.models.flow import Flow
from slotwise_solver.radio.packet_queues import FULL_BUFFER, PacketQueues

_BYTES_A_MS = 125  # at 1 Mbit/s


@dataclass(frozen=True)
class Source:
    """A flow's inputs for T slots.

    Attributes:
        levels: [T], or [T, H] by resource. In the first form, a negative level means that the user is absent.
        packets: [P, 2]: each packet's arrival time in ms, in order, and its bytes. None for a full buffer.
        deaf: [T], true in the slots whose blocks are lost. Their bytes stay in the queue.
        keeps_late: Whether packets wait on after their deadline, as without a discard timer.
    """

    levels: Ints
    packets: Floats | None = None
    deaf: Bools | None = None
    keeps_late: bool = False


def periodic(mbps: float, every_ms: float, until_ms: float, from_ms: float = 0.0) -> Floats:
    """The packets [P, 2] of a constant bit rate."""
    times = np.arange(from_ms, until_ms, every_ms)
    return np.column_stack([times, np.full(len(times), mbps * _BYTES_A_MS * every_ms)])


@dataclass(frozen=True)
class Bearer:
    """What one flow got.

    Attributes:
        rates, units: [T]: the Mbit/s delivered, and the units granted.
        delays: [P]: each packet's age in ms when its last byte left; infinity if dropped, NaN if queued.
    """

    source: Source
    model: Flow
    rates: Floats
    units: Floats
    delays: Floats

    def settled(self, from_ms: float) -> Floats:
        """The delays of the packets that arrived at `from_ms` or later, and have been sent or dropped."""
        arrivals = np.empty(0) if self.source.packets is None else self.source.packets[:, 0]
        return self.delays.compress((arrivals >= from_ms) & ~np.isnan(self.delays))

    def in_time(self, from_ms: float = 0.0) -> float | None:
        """The fraction of the `settled` packets that were in time; None without a deadline or packets."""
        delays, deadline_ms = self.settled(from_ms), self.model.deadline_ms
        return float((delays <= deadline_ms).mean()) if deadline_ms and len(delays) else None


def play(
    scheduler: Any,
    sources: Mapping[str, Source],
    more: Callable[[int], Mapping[str, Any] | None] = lambda _: {},
) -> dict[str, Bearer]:
    """Run every slot of `sources`, whose keys are the ids of flows that `scheduler` has.

    `more(slot)` gives further arguments for `report`, such as `capacities`, or None to skip the slot.
    """
    cell, arms = scheduler.cell(), [scheduler.arm(id) for id in sources]
    slot_ms, first_slot = cell["slot_ms"], 0 if cell["last_slot"] is None else cell["last_slot"] + 1
    places, inputs = {id: n for n, id in enumerate(sources)}, list(sources.values())
    models = [Flow(**arm["model"]) for arm in arms]
    unit_bytes = [(model.levels * model.symbols / 8).tolist() for model in models]
    resources = {name: h for h, name in enumerate(cell["resources"])}
    users = [arm["user"] or n for n, arm in enumerate(arms)]

    packets = [np.empty((0, 2)) if source.packets is None else source.packets for source in inputs]
    counts = np.array([FULL_BUFFER if source.packets is None else len(source.packets) for source in inputs])
    drop_after_ms = np.where(
        [own.keeps_late for own in inputs], np.inf, [m.deadline_ms or np.inf for m in models]
    )
    queues = PacketQueues(np.vstack(packets), counts, drop_after_ms=drop_after_ms)
    queued = [(id, n) for id, n in places.items() if counts[n] != FULL_BUFFER]

    sent, units = np.zeros((2, len(inputs[0].levels), len(inputs)))
    block_bytes, delivered = np.full(sent.shape, np.nan), dict[str, float]()
    for slot, levels in enumerate(zip(*map(_reported_levels, inputs), strict=True)):
        queues.arrive(slot * slot_ms)
        if (extra := more(slot)) is None:
            continue
        backlogs, delays = queues.backlogs.tolist(), queues.delays.tolist()
        fields = {
            "slot": first_slot + slot,
            "backlogs": {id: backlogs[n] for id, n in queued},
            "delays": {id: None if isnan(delays[n]) else delays[n] for id, n in queued},
            "delivered": delivered,
            **extra,
        }
        grants = scheduler.report(dict(zip(places, levels, strict=True)), **fields).grants

        # A block carries each unit at its own level or, under "worst-unit", all at its user's lowest level.
        per_unit, lowest = dict.fromkeys(grants, 0.0), dict[object, int]()
        for id, granted in grants.items():
            n = places[id]
            for resource, count in granted.items():
                level = levels[n] if type(levels[n]) is int else levels[n][resources[resource]]
                per_unit[id] += unit_bytes[n][level] * count
                lowest[users[n]] = min(level, lowest.get(users[n], level))
        slot_part, layers = extra.get("slot_part", 1.0), extra.get("layers", {})
        for id, granted in grants.items():
            n, scale = places[id], slot_part * layers.get(id, 1)
            units[slot, n] = count = sum(granted.values())
            if (deaf := inputs[n].deaf) is not None and deaf[slot]:
                continue
            if models[n].coding == "worst-unit":
                block_bytes[slot, n] = scale * count * unit_bytes[n][lowest[users[n]]]
            else:
                block_bytes[slot, n] = scale * per_unit[id]
        sent[slot] = now_sent = queues.send(block_bytes[slot])
        delivered = {id: now_sent.item(places[id]) for id in grants}

    rates = sent / (_BYTES_A_MS * slot_ms)
    packet_delays = np.split(queues.packet_delays, np.cumsum([len(own) for own in packets]))
    return {
        id: Bearer(inputs[n], models[n], rates[:, n], units[:, n], packet_delays[n])
        for id, n in places.items()
    }


def _reported_levels(source: Source) -> list[Any]:
    """For each slot: a level, a list of levels by resource, or None for an absence."""
    return [None if type(level) is int and level < 0 else level for level in source.levels.tolist()]
