"""The time of a full NR slot in process: `make bench NAME=slot_speed ARGS=../old`.

The cell has 273 resource blocks in 18 subbands, 8 grants and slots of 0.5 ms. Of each 16 users, 4 download, 3
watch video and 9 are on a call. A small MAC sends what is granted, so the queues are those that the scheduler
leaves. A slot's time includes reading its grants.

The argument is a folder with another checkout, whose solver is then timed by this same file. Each side is a
process, and all cases of both sides take turns, so that they meet the same load on the machine. Exits with 1
if a target is missed.
"""

import json
import os
import subprocess
import sys
import time
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from slotwise_solver import Scheduler

TURNS, WARM_UP, SLOTS_A_TURN, SLOTS_A_JOIN = 100, 10, 100, 20
BAND = {f"sb-{n}": 16 if n < 17 else 1 for n in range(18)}
FLOW = {"kind": "flow", "rates": "cqi-256qam", "symbols": 132, "coding": "worst-unit"}
LINK = {"lag_ms": 4, "tries": 4, "choose_level": True}
BULK, VIDEO, VOICE = (None, 10**7, 1), (100, 20_000, 66), (40, 80, 40)  # Deadline, bytes, period in slots.
KINDS = [BULK] * 4 + [VIDEO] * 3 + [VOICE] * 9


@dataclass(frozen=True)
class Case:
    active: int = 64
    idle: int = 0  # Further users, who are registered and have no data.
    link: bool = False
    arrays: bool = False
    change: str = ""  # What happens to the roster in every twentieth slot. Only those slots are timed.
    allocation: str = ""


CASES = {
    "64 users, from dictionaries": Case(),
    "with a `link`": Case(link=True),
    "from arrays": Case(arrays=True),
    "type 0": Case(allocation="type-0"),
    "type 1": Case(allocation="type-1"),
    "a join by `register`": Case(change="register"),
    "a join by the template": Case(change="template"),
    "a leave": Case(change="leave"),
    "32 users with a `link`": Case(32, link=True),
    "32 among 512": Case(32, 480, link=True),
}
SPEED_UPS = {"64 users, from dictionaries": 4.0, "with a `link`": 4.0, "from arrays": 6.0}
MOST_OVER = {  # A case may take so many times the median of another.
    "a join by `register`": (3.0, "64 users, from dictionaries"),
    "a join by the template": (3.0, "64 users, from dictionaries"),
    "a leave": (3.0, "64 users, from dictionaries"),
    "32 among 512": (1.3, "32 users with a `link`"),
}


def arm_of(n: int) -> dict[str, Any]:
    return {"id": f"flow-{n}", "user": f"ue-{n}", "model": FLOW | {"deadline_ms": KINDS[n % 16][0]}}


class Station:
    """A cell and its MAC. Levels fade slowly around means of 5 to 12, and from 9 up a user has two layers."""

    def __init__(self, case: Case) -> None:
        settings: dict[str, Any] = {"resources": BAND, "slot_ms": 0.5, "window": 2000, "max_grants": 8}
        settings |= {"link": LINK} if case.link else {}
        settings |= {"allocation": case.allocation} if case.allocation else {}
        settings |= {"template": {"model": FLOW}} if case.change == "template" else {}
        arms = [arm_of(n) for n in range(case.active + case.idle)]
        self.case, self.cell, self.slot = case, Scheduler({"cell": settings, "arms": arms}), 0
        self.ids, self.roster = [arm["id"] for arm in arms[: case.active]], self.cell.cell()["roster"]
        self.random = random = np.random.default_rng(0)
        self.means, self.fades = random.integers(5, 13, case.active), random.normal(size=(case.active, 18))
        self.sizes, self.periods = np.array([KINDS[n % 16][1:] for n in range(case.active)]).T
        self.phases, self.layers = random.integers(self.periods), 1 + (self.means >= 9)
        self.backlogs, self.delays, self.delivered = np.zeros((3, case.active))

    def play(self) -> float | None:
        """The seconds that the scheduler took for the next slot, or None if that is not one to time."""
        self.slot += 1
        self.fades = 0.995 * self.fades + 0.1 * self.random.normal(size=self.fades.shape)
        levels = np.clip(self.means[:, None] + 1.8 * self.fades, 0, 15).round().astype(np.int64)
        self.delays = (self.delays + 0.5) * (self.backlogs > 0)
        self.backlogs += self.sizes * ((self.slot + self.phases) % self.periods == 0)
        self.backlogs = np.minimum(self.backlogs, BULK[1])
        fields, guest = self._report(levels), arm_of(self.case.active + self.slot * 16)
        change = self.case.change * (self.slot % SLOTS_A_JOIN == 0)
        if change == "leave":
            self.cell.register(guest)
            self.cell.report(**fields)
        elif change:
            fields["states"][guest["id"]] = [9] * len(BAND)

        start = time.perf_counter()
        if change == "register":
            self.cell.register(guest)
        elif change == "leave":
            self.cell.remove_arm(guest["id"])
        decision: Any = self.cell.report(**fields)
        grants = getattr(decision, "grant_array", None) if self.case.arrays else None
        named = decision.grants if grants is None else {}
        took = time.perf_counter() - start

        if change in ("register", "template"):
            self.cell.remove_arm(guest["id"])
        if grants is None:
            grants = np.zeros(levels.shape, np.int64)
            for id in named.keys() - {guest["id"]}:
                grants[self.ids.index(id)] = [named[id].get(name, 0) for name in BAND]
        lowest = np.where(grants > 0, levels, 15).min(axis=1)
        self.delivered = np.minimum(grants.sum(axis=1) * UNIT_BYTES[lowest] * self.layers, self.backlogs)
        self.backlogs -= self.delivered
        return took if change or not self.case.change else None

    def _report(self, levels: Any) -> dict[str, Any]:
        fields = {"states": levels, "backlogs": self.backlogs, "delays": self.delays, "layers": self.layers}
        if self.case.arrays:
            return fields | {"delivered": self.delivered, "roster": self.roster}
        served = {self.ids[n]: self.delivered.item(n) for n in np.flatnonzero(self.delivered)}
        by_id = {name: dict(zip(self.ids, values.tolist(), strict=True)) for name, values in fields.items()}
        acks = {id: self.random.random() > 0.1 for id in served} if self.case.link else None
        return by_id | {"delivered": served, "acks": acks}


# TS 38.214, Table 5.2.2.1-3: the bits per symbol at each CQI.
_BITS = [0, 0.1523, 0.377, 0.877, 1.4766, 1.9141, 2.4063, 2.7305, 3.3223, 3.9023, 4.5234, 5.1152, 5.5547]
UNIT_BYTES = np.array([*_BITS, 6.2266, 6.9141, 7.4063]) * 132 / 8


def side() -> int:
    """Play one turn of the case that each line names, and print its slots' times."""
    stations: dict[str, Station] = {}
    for name in map(str.strip, sys.stdin):
        station = stations.get(name) or stations.setdefault(name, Station(CASES[name]))
        print(json.dumps(list(filter(None, (station.play() for _ in range(SLOTS_A_TURN))))), flush=True)
    return 0


def measured(roots: list[Path]) -> list[dict[str, list[float]]]:
    """For each checkout, the microseconds of each case's slots. Another one need not know `allocation`."""
    times: list[dict[str, list[float]]] = [{} for _ in roots]
    with ExitStack() as stack:
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        paths = (os.environ | {"PYTHONPATH": f"{root}/solver:{root}/clients/python"} for root in roots)
        command = [sys.executable, __file__, "side"]
        sides: list[Any] = [stack.enter_context(subprocess.Popen(command, env=env, **pipes)) for env in paths]
        for turn in range(WARM_UP + TURNS):
            for name, case in CASES.items():
                for own, process in zip(times[:1] if case.allocation else times, sides, strict=False):
                    print(name, file=process.stdin, flush=True)
                    slots = json.loads(process.stdout.readline()) * (turn >= WARM_UP)
                    own.setdefault(name, []).extend(1e6 * seconds for seconds in slots)
    return times


def main(other: list[str]) -> int:
    ours, *others = measured([Path(__file__).parents[1], *map(Path, other)])
    print("| Case | Median, us | 99.9th percentile | Over its plain case | The other checkout | Speed-up |")
    print("|---" * 6 + "|")
    missed = False
    for name, times in ours.items():
        median, tail = np.percentile(times, [50, 99.9])
        row = [name, f"{median:,.0f}", f"{tail:,.0f}" * (len(times) > 5000), "", "", ""]
        if name in MOST_OVER:
            most, plain = MOST_OVER[name]
            row[3], missed = f"{(over := median / np.median(ours[plain])):.2f}x", missed or over > most
        if others and name in others[0]:
            theirs = np.median(others[0][name])
            row[4:] = f"{theirs:,.0f}", f"{theirs / median:.1f}x"
            missed = missed or theirs / median < SPEED_UPS.get(name, 0.0)
        print(f"| {' | '.join(row)} |")
    return int(missed)


if __name__ == "__main__":
    sys.exit(side() if sys.argv[1:] == ["side"] else main(sys.argv[1:]))
