"""The `nr-cell` scenario under a MAC, with a DDDSU pattern and layers: `make bench NAME=nr_cell`.

The downlink has 8 grants a slot. The second table has 4, and each is one run, as an uplink's must be. With
the argument `shapes`, it shows what each allocation type carries of what free units do. It then exits with 1
if type 0 has under 95%, or type 1 under 90% on a flat channel.
"""

import sys
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from benchmarks.offenders import fading
from slotwise_solver import Scheduler
from slotwise_solver.studies.mac import Source, periodic, play
from slotwise_solver.studies.scenarios import STUDIES

SEEDS, SLOTS, SETTLED = (1, 2, 3), 6000, 2000
SCENARIO = STUDIES["nr-cell"].scenario().model_dump(exclude_none=True)
USERS = {arm["id"]: arm["user"] for arm in SCENARIO["arms"]}
LIMITS: dict[str, dict[str, Any]] = {
    "8 grants": {"max_grants": 8},
    "4 grants, each one run": {"max_grants": 4, "contiguous": True},
}
SHAPES: dict[str, dict[str, Any]] = {
    "Free units": {},
    "Type 0": {"allocation": "type-0"},
    "Type 1": {"allocation": "type-1"},
    "Type 1, precoded": {"allocation": "type-1", "transform_precoding": True},
}
POLICIES: dict[str, dict[str, Any]] = {"auto": {}, "auto, trimmed afterwards": {}} | {
    f"{name}, averaging {averaging}": {"policy": name, "options": {"averaging": averaging}}
    for name in ("qos", "proportional-fair")
    for averaging in (0.01, 0.0005)
}


class Trimmed(Scheduler):
    """Decides without the limits. Users with a deadline keep their grants first, and then the largest."""

    def __init__(self, limits: dict[str, Any]) -> None:
        super().__init__(SCENARIO | {"cell": SCENARIO["cell"] | {"max_grants": None}})
        self._limits, self._capacities = limits, SCENARIO["cell"]["resources"]

    def report(self, *states: Any, **fields: Any) -> Any:
        reply, owned = super().report(*states, **fields), defaultdict[str, dict[str, int]](dict)
        grants, delays = reply.grants or {}, defaultdict[str, float](lambda: -1.0)
        for id, units in grants.items():
            owned[USERS[id]] |= {name: owned[USERS[id]].get(name, 0) + n for name, n in units.items()}
            delays[USERS[id]] = max(delays[USERS[id]], fields["delays"].get(id, -1.0))
        order = sorted(owned, key=lambda user: (-delays[user], -sum(owned[user].values())))
        kept = {user: self._run(owned[user]) for user in order[: self._limits["max_grants"]]}
        left = {
            id: {r: n for r, n in own.items() if r in kept.get(USERS[id], ())} for id, own in grants.items()
        }
        return replace(reply, grants={id: units for id, units in left.items() if units})

    def _run(self, units: dict[str, int]) -> list[str]:
        """The resources of its longest run, if it must have one."""
        runs, names = [list(units)] * (not self._limits.get("contiguous")), list(self._capacities)
        for first in range(len(names)):
            runs.append([])
            for name in names[first:]:
                runs[-1] += [name] * (name in units)
                if name not in units or (units[name] < self._capacities[name] and len(runs[-1]) > 1):
                    break
        return max(runs, key=lambda run: sum(map(units.__getitem__, run)))


def played(cell: Scheduler, seed: int, is_flat: bool) -> dict[str, Any]:
    """Mean CQIs are 5 to 12, and from 9 up a user has two layers. A special slot has 6 of 14 symbols."""
    random, sources = np.random.default_rng(seed), {}
    means = {user: int(random.integers(5, 13)) for user in USERS.values()}
    shape = (SLOTS,) if is_flat else (SLOTS, 18)
    levels = {user: fading(random, shape, mean, 1.8, 0.995) for user, mean in means.items()}
    for arm in SCENARIO["arms"]:
        packets = None
        if traffic := arm["model"].get("traffic"):
            size, every = traffic["bytes"], traffic["every_ms"]
            packets = periodic(size / 125 / every, every, SLOTS / 2, random.integers(every))
        sources[arm["id"]] = Source(levels[arm["user"]], packets)
    layers = {id: 1 + (means[user] >= 9) for id, user in USERS.items()}
    # Four of the special slot's six downlink symbols carry data, against eleven in a full slot.
    pattern = [*[{"layers": layers}] * 3, {"layers": layers, "slot_part": 4 / 11}, None]
    return play(cell, sources, lambda slot: pattern[slot % 5])


def figures(limits: dict[str, Any], policy: str, seed: int, is_flat: bool = False) -> list[float]:
    settings = SCENARIO["cell"] | limits | POLICIES[policy]
    cell = Trimmed(limits) if "trimmed" in policy else Scheduler(SCENARIO | {"cell": settings})
    bearers = played(cell, seed, is_flat)
    bulk = [own.rates[SETTLED:].mean() for id, own in bearers.items() if "bulk" in id]
    video, voice = (
        min(own.in_time(SETTLED / 2) for id, own in bearers.items() if kind in id)
        for kind in ("video", "voice")
    )
    used = sum(own.units[SETTLED:].mean() for own in bearers.values()) / (0.8 * 273)
    return [sum(bulk), np.log(np.maximum(bulk, 1e-3)).sum(), video, voice, used]


def shapes() -> int:
    print(
        "| Channel | Grants | Bulk Mbit/s | Of free units | Worst video in time | Worst call |\n"
        + "|---" * 6
        + "|"
    )
    missed, free = False, 0.0
    with ProcessPoolExecutor() as pool:
        for is_flat, (name, shape) in product((False, True), SHAPES.items()):
            runs = [pool.submit(figures, shape, "auto", seed, is_flat) for seed in SEEDS]
            rate, _, video, voice, _ = np.mean([run.result() for run in runs], axis=0)
            free = free if shape else rate
            missed |= rate < free * {"Type 0": 0.95, "Type 1": 0.9 * is_flat}.get(name, 0.0)
            channel = "Flat" if is_flat else "By subband"
            print(
                f"| {channel} | {name} | {rate:.1f} | {rate / free:.1%} | {video:.1%} | {voice:.1%} |",
                flush=True,
            )
    return int(missed)


def main() -> int:
    for limits in LIMITS:
        print(f"| {limits} | Bulk Mbit/s | Its sum of logs | Worst video in time | Worst call | Units used |")
        print("|---" * 6 + "|")
        with ProcessPoolExecutor() as pool:
            runs = {
                name: [pool.submit(figures, LIMITS[limits], name, seed) for seed in SEEDS]
                for name in POLICIES
            }
            for name, own in runs.items():
                rate, logs, *parts = np.mean([run.result() for run in own], axis=0)
                print(
                    f"| {name} | {rate:.1f} | {logs:.1f} | {' | '.join(f'{x:.1%}' for x in parts)} |",
                    flush=True,
                )
    return 0


if __name__ == "__main__":
    sys.exit(shapes() if sys.argv[1:] == ["shapes"] else main())
