"""Learning that nobody watches: wild rewards, drift, the gate, large states, short lives and moved knowledge.

Prints a table with the mean and the worst of the seeds, and exits with 1 if a target is missed. A cost is set
against `lagrangian` on the true models, and a score runs from `random` (0) to `whittle` (1). All have the
same random numbers.
"""

import sys
from argparse import ArgumentParser
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from copy import deepcopy
from functools import partial
from typing import NamedTuple

import numpy as np

from benchmarks import unattended_cells as cells
from benchmarks.unattended_cells import Model, Run, cell_of, knowing
from slotwise_solver.core.arrays import Floats
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.engine.learning.register import Entry
from slotwise_solver.engine.learning.self_planning import SelfPlanningCell
from slotwise_solver.protocol.packing.knowledge import from_file, to_file

WINDOW, RECOVERED = 500, 0.04


class Target(NamedTuple):
    """`limit` is on the mean over the seeds, or with `every_seed` on the worst."""

    limit: float
    at_least: bool = False
    every_seed: bool = False


TARGETS = {
    "Extra cost with no wild reward": Target(0.04),
    "Extra cost after a reward of 65535": Target(0.04),
    "Extra cost after a reward of -65535": Target(0.04),
    "Extra cost of a wild reward, over the same run without it": Target(0.04, every_seed=True),
    "Wild rewards that were reported": Target(2, at_least=True, every_seed=True),
    "Slots from a swap to its warning": Target(250, every_seed=True),
    "Slots from a swap to recovery": Target(1000, every_seed=True),
    "Drifts in 20,000 steady slots": Target(0, every_seed=True),
    "Most extra cost of a plan over the one before": Target(0.2, every_seed=True),
    "Intervals that held the observed reward": Target(0.85, at_least=True),
    "Extra cost of a new cell, over the one that taught it": Target(0.05),
    "Score in the last 1,000 of 2,500 slots": Target(0.95, at_least=True),
    "Score over 50 slots": Target(0.8, at_least=True),
}


class Watch:
    """Follows a learning cell slot by slot, and runs each plan that goes live on the true models."""

    def __init__(self, served: SelfPlanningCell) -> None:
        self.served, self.entries, self.rise = served, dict[int, Entry](), 0.0
        self.drifts: list[int] = []  # the slots of the present stretch at which one was noticed
        self._version, self._steady, self._plan = 0, 0, served.plan
        self._costed: tuple[Cell, float] | None = None

    def __call__(self, truth: Cell, slot: int) -> None:
        served = self.served
        self.drifts += [slot] * (served.knowledge.steady < self._steady)
        self._steady, plan = served.knowledge.steady, served.plan
        if served.version != self._version:
            known = self._costed and self._costed[0] is truth
            before = self._costed[1] if self._costed and known else cells.true_cost(truth, self._plan)
            self._costed = truth, cells.true_cost(truth, plan)
            self._version, self._plan = served.version, plan
            self.rise = max(self.rise, self._costed[1] / before - 1)
            self.entries |= {entry.version: entry for entry in served.register().entries}

    def coverage(self) -> float:
        pairs = [(entry.interval, entry.observed_reward) for entry in self.entries.values()]
        return float(
            np.mean([span[0] <= seen <= span[1] for span, seen in pairs if span and seen is not None])
        )


def wild(grouped: bool, seed: int) -> dict[str, float]:
    """One run to slot 3,000, which then goes on three times: as it is, and after each wild reward."""
    truth, arm = cells.ages(), np.random.default_rng(seed).integers(20)
    ours, best = Run(cells.unknown_ages(seed, grouped), seed), Run(knowing(truth, "lagrangian"), seed)
    ours.go(truth, 3000)
    best.go(truth, 3000)
    ours.served.memory = ours.served.memory.copy()  # This drops the compiled step, which cannot be copied.
    plain, lowest = deepcopy(ours).go(truth, WINDOW).sum(), best.go(truth, WINDOW).sum()
    found, sums = {"Extra cost with no wild reward": plain / lowest - 1}, []
    for value in (65535, -65535):
        branch = deepcopy(ours)
        assert branch.earned is not None
        branch.earned[arm] = value
        sums.append(branch.go(truth, WINDOW).sum())
        found[f"Extra cost after a reward of {value}"] = sums[-1] / lowest - 1
    return found | {"Extra cost of a wild reward, over the same run without it": min(sums) / plain - 1}


def ages(grouped: bool, seed: int) -> dict[str, float]:
    """Wild rewards at slots 3,000 and 3,500, a swap soon after 20,000, and then a new cell."""
    served, truth, found = cells.unknown_ages(seed, grouped), cells.ages(), dict[str, float]()
    ours, best, watch = Run(served, seed), Run(knowing(truth, "lagrangian"), seed), Watch(served)

    def extra_costs(slots: int) -> Floats:
        """Of the window that starts at each slot."""
        pair = ours.go(truth, slots, partial(watch, truth)), best.go(truth, slots)
        sums = [np.convolve(rewards, np.ones(WINDOW), "valid") for rewards in pair]
        extra: Floats = sums[0] / sums[1] - 1
        return extra

    extra_costs(3000)
    random = np.random.default_rng(seed)
    for value in (65535, -65535):
        assert ours.earned is not None
        ours.earned[random.integers(20)] = value
        extra_costs(WINDOW)
    found["Wild rewards that were reported"] = sum("65535" in text for text in served.knowledge.warnings())
    extra_costs(16_000 + int(random.integers(250)))
    found["Drifts in 20,000 steady slots"], watch.drifts = len(watch.drifts), []

    truth = cells.ages(swapped=True)
    best.served = knowing(truth, "lagrangian")
    recovered = np.append(extra_costs(2000) < RECOVERED, True)
    found["Slots from a swap to its warning"] = min(watch.drifts, default=2000)
    found["Slots from a swap to recovery"] = int(recovered.argmax())
    found["Most extra cost of a plan over the one before"] = watch.rise
    found["Intervals that held the observed reward"] = watch.coverage()

    pupil = cells.unknown_ages(seed + 1, grouped)
    pupil.start_from(from_file(to_file(served.learned()), pupil.cell))
    costs = [cells.true_cost(truth, cell.plan) for cell in (pupil, served)]
    return found | {"Extra cost of a new cell, over the one that taught it": costs[0] / costs[1] - 1}


def _score(
    truths: list[Model], models: list[Model], capacity: int, seed: int, slots: int, last: int
) -> float:
    truth = cell_of(truths, capacity=capacity)
    rivals = SelfPlanningCell(cell_of(models, capacity=capacity, seed=seed)), knowing(truth, "whittle")
    ours, best, chance = (
        Run(c, seed).go(truth, slots)[-last:].mean() for c in (*rivals, knowing(truth, "random"))
    )
    return float((ours - chance) / (best - chance))


def large(models: Callable[[], tuple[Model, Model]], seed: int) -> dict[str, float]:
    truth, model = models()
    return {"Score in the last 1,000 of 2,500 slots": _score([truth] * 10, [model] * 10, 2, seed, 2500, 1000)}


def short_lived(seed: int) -> dict[str, float]:
    return {"Score over 50 slots": _score(*cells.short_lived(seed), 20, seed, 50, 50)}


CELLS: dict[str, Callable[[int], dict[str, float]]] = {
    "wild-grouped": partial(wild, True),
    "wild-alone": partial(wild, False),
    "grouped": partial(ages, True),
    "alone": partial(ages, False),
    "age-and-fading": partial(large, cells.age_and_fading),
    "fine-fading": partial(large, cells.fine_fading),
    "short-lived": short_lived,
}


def main() -> int:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("cells", nargs="*", default=list(CELLS), help=f"of {', '.join(CELLS)}; default all")
    parser.add_argument("--seeds", type=int, default=8)
    parser.add_argument("--processes", type=int, help="default: one for each core")
    options, missed = parser.parse_args(), False
    if not set(options.cells) <= set(CELLS):
        parser.error(f"the cells are {', '.join(CELLS)}")
    print("| Cell | Figure | Mean | Worst seed | Target |\n|---|---|---|---|---|")
    with ProcessPoolExecutor(options.processes) as pool:
        for name in options.cells:
            runs = list(pool.map(CELLS[name], range(options.seeds)))
            for figure in runs[0]:
                target, values = TARGETS[figure], np.array([run[figure] for run in runs])
                worst = values.min() if target.at_least else values.max()
                judged = worst if target.every_seed else values.mean()
                met = judged >= target.limit if target.at_least else judged <= target.limit
                missed |= not met
                shown = f"{values.mean():.3g} | {worst:.3g} | {target.limit:g}{'' if met else ', missed'}"
                print(f"| {name} | {figure} | {shown} |", flush=True)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
