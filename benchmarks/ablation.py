"""What each part of the flow rule earns: `make bench NAME=ablation`.

Each part is switched off through its parameters, in a cell of the kind that it is there for. A figure is the
mean of the runs on `SEEDS`. Exits with 1 if the rule does no better with a part than without it.
"""

import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from benchmarks import ablation_cells as cells
from slotwise_solver.radio.parameters import PARAMETERS

SEEDS = range(101, 105)


class Part(NamedTuple):
    """The `measure` takes a seed. Its docstring says what it measures."""

    name: str
    switched_off: dict[str, float]
    measure: Callable[[int], float]
    more_is_better: bool = True


PARTS = [
    Part("Waiting for peaks", {"peak": -10}, cells.bulk_beside_videos),
    Part("The aim before the deadline", {"aim": 1}, cells.videos_in_time),
    Part("The margin on absences and queues", {"caution": 1}, cells.calls_under_drx),
    Part("Fades", {"fade_depth": 1e9}, cells.bulk_beside_a_flapping_gbr),
    Part("The wait before a promise is admitted again", {"comeback_s": 0}, cells.bulk_beside_a_flapping_gbr),
    Part("A lasting fade as a new channel", {"lasting_s": 1e9}, cells.gap_after_a_fall, False),
    Part("Losses", {"loss_s": 1e9}, cells.bulk_beside_a_deaf_gbr),
    Part("A deadline's allowance", {"deadline_priority": 1e9}, cells.bulk_beside_a_greedy_video),
    Part("An admitted promise's advantage", {"incumbent": 1}, cells.bulk_beside_like_videos),
    Part("Catching up", {"catch_up_s": 0}, cells.video_after_an_outage),
    Part("A floor's credit", {"credit_s": 1e-9}, cells.bulk_beside_gbrs),
    Part("The tier of floors that are behind", {"behind_s": 0.29}, cells.gbr_of_most_of_the_cell),
    Part("The margin on a rate", {"rate_margin": 0}, cells.worst_second_of_a_gbr),
    Part("The boost of short queues", {"short_power": 0}, cells.mean_of_files),
    Part("The ageing of that boost", {"ageing": 0}, cells.mean_of_files),
    Part("A newcomer's quick start", {"turn_s": 1}, cells.unfairness_to_a_newcomer, False),
    Part("A promise leaves no debt", {"promise_bill": 1e9}, cells.gap_after_a_promise, False),
    Part("The limit on gathering data", {"gather_s": 1e9}, cells.sensors_delay, False),
]


def measured(measure: Callable[[int], float], changes: dict[str, float], seed: int) -> float:
    parameters: Any = PARAMETERS
    usual = parameters.copy()
    for name, value in changes.items():
        parameters[name] = value
    try:
        return measure(seed)
    finally:
        parameters[:] = usual


def main() -> int:
    print("| Part | Measure | With it | Without it |\n|---|---|---|---|")
    idle = False
    with ProcessPoolExecutor() as pool:
        for part in PARTS:
            jobs = [
                [pool.submit(measured, part.measure, own, seed) for seed in SEEDS]
                for own in ({}, part.switched_off)
            ]
            on, off = (float(np.mean([job.result() for job in own])) for own in jobs)
            idle |= on == off or (on > off) != part.more_is_better
            print(
                f"| {part.name} | {str(part.measure.__doc__).rstrip('.')} | {on:.3g} | {off:.3g} |",
                flush=True,
            )
    return int(idle)


if __name__ == "__main__":
    sys.exit(main())
