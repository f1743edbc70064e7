"""The users, their traffic and the conditions, and the description of a run that the C++ program reads."""

from dataclasses import dataclass, replace
from itertools import cycle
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
    tcp: bool = False  # an endless download in segments of that size, in the place of the bursts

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
GUARANTEED_VIDEO = replace(VIDEO, gbr=1.0)  # its GBR is its own rate
DOWNLOAD = replace(BULK, tcp=True)
NEXT_DOOR = Traffic(1000, 40, 50, qci=9, budget_ms=1000)  # it keeps the neighbour busy about half of the time

MIXES = {
    "full": (BULK,) * 10,
    "gbr": (BULK,) * 7 + (GBR,) * 3,
    "mixed": (BULK, BULK, VIDEO, VOICE, BULK, VIDEO, VOICE, VIDEO, BULK, VOICE),
    "offender": (BULK, BULK, VIDEO, VOICE, BULK, VIDEO, VOICE, BULK, VOICE, FLOOD),
    "edge": (BULK, BULK, VIDEO, VOICE, BULK, VIDEO, VOICE, BULK, GUARANTEED_VIDEO, VOICE),
    "tcp": (DOWNLOAD,) * 10,
}
MIX_TITLES = {
    "full": "Full buffers",
    "gbr": "Guaranteed rates",
    "mixed": "Video, voice and full buffers",
    "offender": "Video, voice and a flood from the edge",
    "edge": "Video, voice and a video with a GBR at the edge",
    "tcp": "TCP downloads",
}


@dataclass(frozen=True)
class Condition:
    """`mixes` are those that are reported in it. The users take the speeds in turn."""

    title: str
    mixes: tuple[str, ...] = ("full",)
    doppler_hz: tuple[int, ...] = (5,)
    metres: tuple[int, ...] = tuple(range(450, 1801, 150))
    delay: int = 0
    report_ms: int = 2
    wideband: bool = False
    neighbour_metres: int = 0


_THREE = ("full", "gbr", "mixed")
CONDITIONS = {
    "reference": Condition("5 Hz", (*_THREE, "offender", "tcp")),
    "slower": Condition("20 Hz", ("edge",), doppler_hz=(20,)),
    "slow": Condition("30 Hz", ("full", "edge"), doppler_hz=(30,)),
    "fast": Condition("70 Hz", (*_THREE, "edge", "tcp"), doppler_hz=(70,)),
    "faster": Condition("200 Hz", doppler_hz=(200,)),
    "speeds": Condition("mixed speeds", doppler_hz=(5, 70, 30, 200)),
    "wideband": Condition("wideband", wideband=True),
    "rare": Condition("every 20 ms", report_ms=20),
    "neighbour": Condition("a neighbour", neighbour_metres=4200),
    "layout": Condition(
        "two clusters", _THREE, metres=(300, 350, 400, 500, 600, 1300, 1400, 1500, 1600, 1700)
    ),
    "late": Condition("4 TTIs late", _THREE, delay=4),
}


@dataclass(frozen=True)
class Scheduler:
    """An ns-3 type with its attributes. The bearers' targets are `target_factor` times what they need.

    With an `error_target`, an outer loop moves the CQIs that it is shown.
    """

    name: str
    type: str
    attributes: tuple[tuple[str, str | int], ...] = ()
    target_factor: float = 1
    error_target: float = 0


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
        places = list(zip(condition.metres, MIXES[self.mix], strict=True))
        places += [(condition.neighbour_metres + 500, NEXT_DOOR)] * bool(condition.neighbour_metres)
        users = [
            {
                "id": f"ue-{number}",
                "metres": metres,
                "doppler_hz": hz,
                "next_door": traffic is NEXT_DOOR,
                "tcp": traffic.tcp,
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
            for number, ((metres, traffic), hz) in enumerate(zip(places, cycle(condition.doppler_hz)), 1)
        ]
        stop_ms = self.measured_until_ms + max(traffic.budget_ms for traffic in MIXES[self.mix])
        return {
            "seed": self.seed,
            "blocks": BLOCKS,
            "report_ms": condition.report_ms,
            "wideband": condition.wideband,
            "neighbour_metres": condition.neighbour_metres,
            "error_target": self.scheduler.error_target,
            "trace_ms": 6000 * (self.seconds + 1),  # long enough for the users' offsets to lie well apart
            "connected_ms": CONNECTED_MS,
            "stop_ms": stop_ms,
            "scheduler": self.scheduler.type,
            "attributes": {name: str(value) for name, value in self.scheduler.attributes},
            "users": users,
        }
