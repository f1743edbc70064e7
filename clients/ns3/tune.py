"""Finds the baselines' best settings: `python -m clients.ns3.tune [CONDITION [MIXES]]`.

The default, every mix of the reference condition, takes about half an hour.

Of the settings that keep a mix's promises, the best has the most of the mix's aim. If none keeps them, it
is the one that comes nearest. Every setting runs on the first tuning seed, and the leaders on all four.
"""

import sys
from itertools import product

from clients.ns3.cell import CONDITIONS, Run, Scheduler
from clients.ns3.figures import measure
from clients.ns3.program import simulate_once
from clients.ns3.schedulers import cqa, olla, pss
from clients.ns3.targets import AIMS, PROMISES, overall

SEEDS = (1, 2, 3, 4)
FACTORS = (1, 1.25, 1.5, 1.75, 2, 3)
LEADERS = 6
# Where Pss does best, with many users in a TTI and high targets, the grid is finer and reaches further.
FINE = list(product((2, 2.25, 2.5, 3, 3.5, 4, 5, 6), ("PFsch",), (6, 7, 8, 10)))

Case = tuple[str, str]  # a condition and a mix


def standing(
    case: Case, scheduler: Scheduler, seeds: tuple[int, ...], slack: float = 0
) -> tuple[float, float]:
    """The shortfall on the promises beyond `slack`, and the aim negated. Lower is better."""
    runs = [Run(*case, scheduler, seed, seconds=4) for seed in seeds]
    _, mix = case
    figures = [measure(run, simulate_once(run.describe())) for run in runs]
    shortfalls = [least - overall(figures, name) - slack for name, least in PROMISES[mix].items()]
    return max([0, *shortfalls]), -overall(figures, AIMS[mix])


def tune(case: Case, settings: list[Scheduler]) -> None:
    # One seed is noisy, so settings that miss narrowly on it get a second chance.
    leaders = {
        scheduler
        for slack in (0, 0.02)
        for scheduler in sorted(settings, key=lambda each: standing(case, each, SEEDS[:1], slack))[:LEADERS]
    }
    print(f"\n{case}, {settings[0].name}, best first")
    for scheduler in sorted(leaders, key=lambda each: standing(case, each, SEEDS)):
        shortfall, aim = standing(case, scheduler, SEEDS)
        setting = f"factor {scheduler.target_factor}, {dict(scheduler.attributes) or scheduler.error_target}"
        print(f"{setting}: {AIMS[case[1]]} {-aim:.2f}, short of a promise by {shortfall:.3f}", flush=True)


def main(condition: str = "reference", *mixes: str) -> None:
    for mix in mixes or CONDITIONS[condition].mixes:
        case, promises = (condition, mix), PROMISES[mix]
        coarse = product(FACTORS if promises else (1,), ("PFsch", "CoItA"), (0, 2, 4, 7, 10))
        tune(case, [pss(*each) for each in dict.fromkeys([*coarse, *(FINE if promises else ())])])
        if promises:
            tune(case, [cqa(*each) for each in product((0.5, 0.75, *FACTORS), ("CqaFf", "CqaPf"))])
        elif mix == "full":
            tune(case, [olla(target) for target in (0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)])


if __name__ == "__main__":
    main(*sys.argv[1:])
