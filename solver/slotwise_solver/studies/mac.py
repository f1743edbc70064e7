"""A MAC with a packet queue for each flow, which drives a `Scheduler` or a client slot by slot.

It reports levels, backlogs, delays and what was delivered, sends what it is granted, and drops a packet that
is older than its deadline. Its figures come from the packets, and none from the scheduler.
"""

from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from slotwise_solver.core.arrays import Bools, Floats, Ints
from slotwise_solver.core.models.flow import Flow


@dataclass(frozen=True)
class Source:
    """A flow's inputs for T slots.

    Attributes:
        levels: [T], or [T, H] by resource. A negative one is an absence.
        packets: [P, 2]: each one's arrival in ms, rising, and its bytes. None for a full buffer.
        deaf: [T], the slots whose blocks do not arrive. Their bytes stay in the queue.
    """

    levels: Ints
    packets: Floats | None = None
    deaf: Bools | None = None


def periodic(mbps: float, every_ms: float, until_ms: float, from_ms: float = 0.0) -> Floats:
    times = np.arange(from_ms, until_ms, every_ms)
    return np.column_stack([times, np.full(len(times), mbps * 125 * every_ms)])


class Bearer:
    """One flow's queue, and its record.

    Attributes:
        rates, units: [T]: the Mbit/s that arrived, and the units granted.
        delays: [P]: each packet's age in ms when its last byte left; infinity if dropped, NaN if queued.
    """

    def __init__(self, source: Source, model: Flow, slot_ms: float) -> None:
        self.source, self.model, self._slot_ms = source, model, slot_ms
        self.rates, self.units = np.zeros((2, len(source.levels)))
        self.delays = np.full(0 if source.packets is None else len(source.packets), np.nan)
        self._packets: list[list[float]] = [] if source.packets is None else source.packets.tolist()
        self._queue, self._next, self.backlog = deque[int](), 0, 0.0
        self._unit_bytes: list[float] = (model.levels * model.symbols / 8).tolist()

    def refill(self, now: float) -> float | None:
        """Take in what has come, and drop what is late. Returns the age of the oldest packet."""
        packets, queue = self._packets, self._queue
        while self._next < len(packets) and packets[self._next][0] <= now:
            queue.append(self._next)
            self.backlog, self._next = self.backlog + packets[self._next][1], self._next + 1
        while queue and now - packets[queue[0]][0] > (self.model.deadline_ms or np.inf):
            self.backlog -= packets[queue[0]][1]
            self.delays[queue.popleft()] = np.inf
        self.backlog *= bool(queue)
        return now - packets[queue[0]][0] if queue else None

    def send(self, slot: int, grant: list[tuple[int, int]], worst: int, scale: float) -> float:
        """`grant` has levels and their units, and `worst` is its user's. Returns the bytes that arrived."""
        self.units[slot] = units = sum(count for _, count in grant)
        room = scale * sum(self._unit_bytes[level] * count for level, count in grant)
        if self.model.coding == "worst-unit":
            room = scale * units * self._unit_bytes[worst]
        if self.source.deaf is not None and self.source.deaf[slot]:
            return 0.0
        sent = room if self.source.packets is None else min(room, self.backlog)
        self.rates[slot], self.backlog = sent / (125 * self._slot_ms), max(self.backlog - sent, 0.0)
        while self._queue and (packet := self._packets[self._queue[0]])[1] <= room + 1e-6:
            room -= packet[1]
            self.delays[self._queue.popleft()] = slot * self._slot_ms - packet[0]
        if self._queue:
            self._packets[self._queue[0]][1] -= room
        return sent

    def settled(self, from_ms: float) -> Floats:
        """The delays of the packets that came from then on, and have left or were dropped."""
        came = np.empty(0) if self.source.packets is None else self.source.packets[:, 0]
        return self.delays.compress((came >= from_ms) & ~np.isnan(self.delays))

    def in_time(self, from_ms: float = 0.0) -> float | None:
        """The part of those packets that were not dropped; None without a deadline, or without packets."""
        delays = self.settled(from_ms)
        return float(np.isfinite(delays).mean()) if self.model.deadline_ms and len(delays) else None


def play(
    scheduler: Any,
    sources: Mapping[str, Source],
    more: Callable[[int], Mapping[str, Any] | None] = lambda _: {},
) -> dict[str, Bearer]:
    """`more` gives a slot's other arguments for `report`, such as `capacities`. None leaves the slot out."""
    cell = scheduler.cell()
    slot_ms, places = cell["slot_ms"], {name: h for h, name in enumerate(cell["resources"])}
    first = 0 if cell["last_slot"] is None else cell["last_slot"] + 1
    arms = {id: scheduler.arm(id) for id in sources}
    bearers = {id: Bearer(own, Flow(**arms[id]["model"]), slot_ms) for id, own in sources.items()}
    users = {id: arm["user"] or (id,) for id, arm in arms.items()}
    levels = [source.levels.tolist() for source in sources.values()]
    delivered: dict[str, float] = {}
    for slot, row in enumerate(zip(*levels, strict=True)):
        states, backlogs, delays = dict(zip(bearers, row, strict=True)), {}, {}
        for id, bearer in bearers.items():
            if bearer.source.packets is not None:
                delays[id], backlogs[id] = bearer.refill(slot * slot_ms), bearer.backlog
            if type(states[id]) is int and states[id] < 0:
                states[id] = None
        if (extra := more(slot)) is None:
            continue
        fields = {
            "slot": first + slot,
            "backlogs": backlogs,
            "delays": delays,
            "delivered": delivered,
            **extra,
        }
        grants, worst = {}, dict[object, int]()
        for id, units in scheduler.report(states, **fields).grants.items():
            own = states[id]
            grants[id] = [(own if type(own) is int else own[places[name]], n) for name, n in units.items()]
            worst[users[id]] = min(min(grants[id])[0], worst.get(users[id], 2**15))
        part, layers = extra.get("slot_part", 1.0), extra.get("layers", {})
        delivered = {
            id: bearers[id].send(slot, grant, worst[users[id]], part * layers.get(id, 1))
            for id, grant in grants.items()
        }
    return bearers
