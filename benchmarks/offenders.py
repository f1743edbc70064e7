"""What one bad flow, or three, can do to random cells of healthy ones: `make bench NAME=offenders`.

Each cell runs once with an ordinary full buffer in each offender's place, and once for each offence. The
arguments are the number of cells and the first seed. Exits with 1 if the healthy flows miss a target.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from slotwise_solver import Scheduler
from slotwise_solver.core.arrays import Ints
from slotwise_solver.core.models.cqi import CQI_RATES
from slotwise_solver.studies.mac import Bearer, Source, periodic, play

ONSET = 1000  # ms; the offender is an ordinary flow of its kind until then, and nothing is counted
# The offender's promises, and what goes wrong.
OFFENCES = {
    "Has a deadline, and offers three times the cell": ("deadline", "floods"),
    "Has a deadline, and falls to CQI 1": ("deadline", "falls"),
    "Has a GBR, and falls to CQI 1": ("gbr", "falls"),
    "Goes deaf": ("", "deaf"),
    "Goes deaf, with a GBR": ("gbr", "deaf"),
    "Goes deaf, with a deadline": ("deadline", "deaf"),
    "Has both, and flaps between its level and CQI 1": ("deadline gbr", "flaps"),
}
Flows = dict[str, tuple[dict[str, Any], Source]]


class Harm(NamedTuple):
    """The healthy flows' least part in time and of a GBR, and the bulk rate over that beside a newcomer."""

    in_time: float
    gbr: float
    bulk: float


TARGETS = Harm(0.98, 0.97, 0.9)


def fading(
    random: np.random.Generator, shape: tuple[int, ...], mean: float, spread: float, keep: float
) -> Ints:
    """Gaussian in CQI steps, with the correlation `keep` between slots."""
    noise = random.normal(size=shape)
    for slot in range(1, len(noise)):
        noise[slot] = keep * noise[slot - 1] + np.sqrt(1 - keep**2) * noise[slot]
    return np.clip(np.rint(mean + spread * noise), 1, 15).astype(np.int64)


def flow(deadline_ms: float | None = None, **terms: Any) -> dict[str, Any]:
    return {"model": {"kind": "flow", "deadline_ms": deadline_ms}, **terms}


class RandomCell:
    """Two to five bulk flows, one to four calls, and up to two videos and two GBRs, around CQI 6 to 13.

    At its mean CQI a video needs 0.4 to 1.2 equal parts of the cell, and a GBR as many, with the calls not
    counted. An offender needs one part, and at CQI 1 more than the cell.
    """

    def __init__(self, seed: int, slots: int, subbands: int = 1, offenders: int = 1) -> None:
        random, self.slots = np.random.default_rng(seed), slots
        units, keep = int(random.integers(25, 107)) // subbands, random.choice([0.9, 0.97, 0.99])
        self.settings = {"resources": {f"band-{h}": units for h in range(subbands)}}
        self.half_period = int(random.choice([50, 200, 700]))
        counts = random.integers([2, 1, 0, 0], [6, 5, 3, 3]).tolist()
        kinds = np.repeat(["bulk", "call", "video", "gbr", "offender"], [*counts, offenders])
        self.healthy: Flows = {}
        self._offenders: dict[str, tuple[Ints, float, float]] = {}
        for n, kind in enumerate(kinds):
            id, mean = f"{kind}-{n}", int(random.integers(6, 14))
            levels = fading(random, (slots, subbands) if subbands > 1 else (slots,), mean, 1.5, keep)
            whole = CQI_RATES[mean] * 0.12 * units * subbands
            parts, start = random.uniform(0.4, 1.2), random.uniform(0, 20)
            rate = whole * parts / (len(kinds) - counts[1] if kind == "gbr" else len(kinds))
            if kind == "offender":
                self._offenders[id] = (
                    levels,
                    max(whole / len(kinds), 1.2 * whole * CQI_RATES[1] / CQI_RATES[mean]),
                    whole,
                )
            elif kind in ("call", "video"):
                mbps, every, deadline = (0.032, 20, 50) if kind == "call" else (rate, 33, 100)
                self.healthy[id] = flow(deadline), Source(levels, periodic(mbps, every, slots, start))
            else:
                self.healthy[id] = flow(min_rate=rate if kind == "gbr" else None), Source(levels)

    def run(self, promises: str = "", fault: str = "", **settings: Any) -> dict[str, Bearer]:
        flows, after = dict(self.healthy), np.arange(self.slots) >= ONSET
        for id, (levels, rate, whole) in self._offenders.items():
            levels, packets, flapping = (
                levels.copy(),
                None,
                np.arange(self.slots) // self.half_period % 2 == 0,
            )
            levels[after & ((fault == "falls") | (fault == "flaps") & flapping)] = 1
            if "deadline" in promises:
                later = periodic(3 * whole if fault == "floods" else rate, 10, self.slots, ONSET)
                packets = np.concatenate([periodic(rate, 10, ONSET), later])
            terms = flow(100 if packets is not None else None, min_rate=rate if "gbr" in promises else None)
            flows[id] = terms, Source(levels, packets, after if fault == "deaf" else None)
        arms = [{"id": id, **terms} for id, (terms, _) in flows.items()]
        cell = Scheduler({"cell": self.settings | settings, "arms": arms})
        return play(cell, {id: source for id, (_, source) in flows.items()})

    def harm(self, got: dict[str, Bearer], usual: dict[str, Bearer]) -> Harm:
        parts = [got[id].in_time(ONSET) for id in self.healthy]
        floors = {id: terms["min_rate"] for id, (terms, _) in self.healthy.items() if terms.get("min_rate")}
        ours, theirs = (
            sum(run[id].rates[ONSET:].sum() for id in run if "bulk" in id) for run in (got, usual)
        )
        return Harm(
            min(part for part in parts if part is not None),
            min((got[id].rates[ONSET:].mean() / floor for id, floor in floors.items()), default=np.inf),
            ours / theirs,
        )


def harms(seed: int, subbands: int, offenders: int) -> list[Harm]:
    cell = RandomCell(seed, 6000, subbands, offenders)
    usual = cell.run()
    return [cell.harm(cell.run(*offence), usual) for offence in OFFENCES.values()]


def main(cells: int = 25, first: int = 1000) -> int:
    groups = {
        "Wideband": (1, 1),
        "6 subbands": (6, 1),
        "Wideband, three offenders": (1, 3),
        "6 subbands, three": (6, 3),
    }
    with ProcessPoolExecutor() as pool:
        seeds = np.arange(first, first + cells * len(groups)).reshape(len(groups), -1).tolist()
        found = np.array(
            [
                list(pool.map(harms, own, [subbands] * cells, [offenders] * cells))
                for own, (subbands, offenders) in zip(seeds, groups.values(), strict=True)
            ]
        )
    missed = np.asarray((found < np.array(TARGETS)).any(axis=-1))
    print(f"| The offender | {' | '.join(groups)} |\n" + "|---" * (1 + len(groups)) + "|")
    for place, name in enumerate(OFFENCES):
        worst, misses = found[:, :, place].min(axis=1), missed[:, :, place].sum(axis=1)
        entries = (
            ", ".join(f"{x:.2f}" for x in w) + f" ({m})" * bool(m) for w, m in zip(worst, misses, strict=True)
        )
        print(f"| {name} | {' | '.join(entries)} |")
    print(f"{missed.sum()} of {missed.size} runs miss a target; their numbers are in brackets.")
    return int(missed.any())


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
