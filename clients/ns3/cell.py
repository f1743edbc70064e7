"""The users, their traffic and the conditions, and the description of a run that the C++ program reads."""

from dataclasses import dataclass, replace
from random import Random
from typing import Any

BLOCKS = 25
CONNECTED_MS = 200  # traffic starts here
MEASURED_FROM_MS = 500
HEADER_BYTES = 30  # UDP, IPv4 and PDCP


@dataclass(frozen=True)
class Traffic:
    """A burst of UDP packets in every period. Rates are of payload, in Mbit/s."""

    packet_bytes: int
    burst: int
    period_ms: int
    qci: int
    gbr: float = 0
    budget_ms: int = 0
    excess: int = 1  # it sends so many times the burst that its bearer was set up for

    @property
    def needed_bps(self) -> float:
        """What keeps its promise, headers included."""
        rate = self.burst * self.packet_bytes * 8000 / self.period_ms if self.budget_ms else self.gbr * 1e6
        return rate * (1 + HEADER_BYTES / self.packet_bytes)


# Traffic without a budget is a full buffer, topped up at 8 Mbit/s, which is more than any user gets.
BULK = Traffic(1000, 1, 1, qci=9)
GBR = Traffic(1000, 1, 1, qci=4, gbr=0.8)
VIDEO = Traffic(1000, 5, 40, qci=2, budget_ms=100)
VOICE = Traffic(44, 1, 20, qci=1, budget_ms=50)
FLOOD = replace(VIDEO, excess=3)  # more than the whole cell carries to the farthest user

MIXES = {
    "full": (BULK,) * 10,
    "gbr": (BULK,) * 7 + (GBR,) * 3,
    "mixed": (BULK, BULK, VIDEO, VOICE, BULK, VIDEO, VOICE, VIDEO, BULK, VOICE),
    "offender": (BULK, BULK, VIDEO, VOICE, BULK, VIDEO, VOICE, BULK, VOICE, FLOOD),
}
MIX_TITLES = {
    "full": "Full buffers",
    "gbr": "Guaranteed rates",
    "mixed": "Video, voice and full buffers",
    "offender": "The same, and a flood from the edge",
}


@dataclass(frozen=True)
class Condition:
    title: str
    doppler_hz: int = 5
    metres: tuple[int, ...] = tuple(range(450, 1801, 150))
    delay: int = 0


CONDITIONS = {
    "reference": Condition("5 Hz"),
    "fast": Condition("70 Hz", doppler_hz=70),
    "layout": Condition("two clusters", metres=(300, 350, 400, 500, 600, 1300, 1400, 1500, 1600, 1700)),
    "late": Condition("4 TTIs late", delay=4),
}


@dataclass(frozen=True)
class Scheduler:
    """An ns-3 type with its attributes. The bearers' targets are `target_factor` times what they need."""

    name: str
    type: str
    attributes: tuple[tuple[str, str | int], ...] = ()
    target_factor: float = 1


@dataclass(frozen=True)
class Run:
    condition: str
    mix: str
    scheduler: Scheduler
    seed: int
    seconds: int

    @property
    def measured_until_ms(self) -> int:
        return MEASURED_FROM_MS + 1000 * self.seconds

    def describe(self) -> dict[str, Any]:
        condition, random = CONDITIONS[self.condition], Random(self.seed)
        users = [
            {
                "id": f"ue-{number}",
                "metres": metres,
                "packet_bytes": traffic.packet_bytes,
                "burst": traffic.burst * traffic.excess,
                "period_us": 1000 * traffic.period_ms,
                "start_us": int(1000 * (CONNECTED_MS + 1 + random.random() * traffic.period_ms)),
                "full_buffer": not traffic.budget_ms,
                "qci": traffic.qci,
                "target_bps": round(traffic.needed_bps * self.scheduler.target_factor),
                "gbr": traffic.gbr,
                "budget_ms": traffic.budget_ms,
            }
            for number, (metres, traffic) in enumerate(zip(condition.metres, MIXES[self.mix], strict=True), 1)
        ]
        stop_ms = self.measured_until_ms + max(traffic.budget_ms for traffic in MIXES[self.mix])
        return {
            "seed": self.seed,
            "blocks": BLOCKS,
            "doppler_hz": condition.doppler_hz,
            "trace_ms": 6000 * (self.seconds + 1),  # long enough for the users' offsets to lie well apart
            "connected_ms": CONNECTED_MS,
            "stop_ms": stop_ms,
            "scheduler": self.scheduler.type,
            "attributes": {name: str(value) for name, value in self.scheduler.attributes},
            "users": users,
        }
