"""One DeepPOW update of 10 arms: stacked, and looped over each arm's modules. Exits with 1 under 4x."""

import sys

import torch

from benchmarks.timing import seconds
from slotwise_solver.bandits.networks.counts_replay import CountsReplay
from slotwise_solver.bandits.networks.training import Task, problems
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.cells.specs import Scenario


def main() -> int:
    torch.set_num_threads(1)
    arms = [{"id": n, "model": {"kind": "age", "success": n / 10}, "max_share": 0.2} for n in range(1, 11)]
    scenario = Scenario.model_validate({"arms": arms})
    cell, task, random = Cell.of(scenario.cell, scenario.arms), Task(mu_max=10.0), torch.Generator()
    stacked = CountsReplay(problems(cell, cell.cohorts, task, {}), random)
    apart = [CountsReplay(problems(cell, [cohort], task, {}), random) for cohort in cell.cohorts]
    together = seconds(lambda: stacked.update(1e-3), 101)
    looped = seconds(lambda: [arm.update(1e-3) for arm in apart], 101)
    print(f"stacked {together * 1e3:.1f} ms, loop {looped * 1e3:.1f} ms, {looped / together:.1f}x")
    return int(looped / together < 4)


if __name__ == "__main__":
    sys.exit(main())
