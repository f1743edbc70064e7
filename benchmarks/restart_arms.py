"""Akbarzadeh and Mahajan's Section 6: Whittle against the exact optimum, and against myopic.

The costs, sizes and discount are the paper's. Its passive matrices are in a supplement that we lack,
so the families here are ours: a machine stays as it is with probability p, and otherwise moves.
"""

import itertools
import sys
from collections.abc import Sequence

import numpy as np

from slotwise_solver.core.arrays import Floats
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.cells.specs import Scenario
from slotwise_solver.core.memory import Memory
from slotwise_solver.core.report import Report
from slotwise_solver.engine.live_plan import LivePlan
from slotwise_solver.engine.plans import go_live, make_plan
from slotwise_solver.engine.simulation.simulator import simulate
from slotwise_solver.engine.step import decide

DISCOUNT, TIE_DRAWS = 0.95, 200
FAMILIES = ("drift by 1", "drift by 1 or 2", "jump anywhere", "wear by 1", "wear by any amount")


def passive_matrix(family: str, stay: float, size: int) -> Floats:
    """Stochastically monotone for `stay` of at least 1/3. A step past either end stops there."""
    matrix = stay * np.eye(size)
    for state in range(size):
        steps = {
            "drift by 1": [-1, 1],
            "drift by 1 or 2": [-2, -1, 1, 2],
            "jump anywhere": [to - state for to in range(size) if to != state],
            "wear by 1": [1],
            "wear by any amount": list(range(1, max(size - state, 2))),
        }[family]
        np.add.at(matrix[state], np.clip(np.add(state, steps), 0, size - 1), (1 - stay) / len(steps))
    return matrix


def structured(family: str, count: int, size: int) -> list[Floats]:
    return [passive_matrix(family, stay, size) for stay in np.linspace(0.35, 1, count)]


def random_monotone(random: np.random.Generator, size: int) -> Floats:
    """Random wear, with each column of the rows' cumulative sums sorted to make it monotone."""
    rows = np.triu(random.exponential(size=(size, size))) + random.exponential(size) * np.eye(size)
    cumulative = -np.sort(-np.cumsum(rows / rows.sum(axis=1, keepdims=True), axis=1), axis=0)
    return np.maximum(np.diff(cumulative, axis=1, prepend=0), 0)


def costs(size: int) -> Floats:
    return np.stack([np.arange(size) ** 2.0, np.full(size, 0.5 * (size - 1) ** 2)])


def restart_plan(passives: Sequence[Floats], capacity: int, policy: str) -> LivePlan:
    """Every arm starts new, and is new again after it is served."""
    size = len(passives[0])
    new = np.eye(size)[0].tolist()
    shared = {"kind": "mdp", "rewards": (-costs(size)).tolist(), "initial": new}
    arms = [
        {"id": n, "model": {**shared, "transitions": [p.tolist(), [new] * size]}}
        for n, p in enumerate(passives)
    ]
    settings = {"capacity": capacity, "policy": policy, "discount": DISCOUNT}
    scenario = Scenario.model_validate({"cell": settings, "arms": arms})
    cell = Cell.of(scenario.cell, scenario.arms)
    return go_live(cell, make_plan(cell))


def exact_costs(passives: Sequence[Floats], capacity: int) -> tuple[float, float]:
    """The optimal cost and Whittle's, both by value iteration on the joint states."""
    count, size = len(passives), len(passives[0])
    states = np.array(list(itertools.product(range(size), repeat=count)))
    choices = np.array(
        [choice for choice in itertools.product((0, 1), repeat=count) if sum(choice) == capacity]
    )
    cost = costs(size)[choices[:, None], states].sum(axis=2)
    # New arms tie, and chance decides among them. One draw would stand for every visit to a joint state.
    plan = restart_plan(passives, capacity, "whittle")
    draws = (
        decide(plan, Memory(*states.shape[::-1]), Report(slot, states)).actions for slot in range(TIE_DRAWS)
    )
    chances = np.mean([(actions == choices[:, None]).all(axis=2) for actions in draws], axis=0)

    def by_choice(values: Floats) -> Floats:
        futures = []
        for choice in choices:
            future = values
            for passive, served in zip(passives, choice, strict=True):
                rows = future.reshape(size, -1)
                future = (np.tile(rows[0], (size, 1)) if served else passive @ rows).T
            futures.append(future.ravel())
        totals: Floats = cost + DISCOUNT * np.array(futures)
        return totals

    best, whittle = np.zeros(len(states)), np.zeros(len(states))
    for _ in range(300):  # 0.95^300 = 2e-7
        best, whittle = by_choice(best).min(axis=0), (chances * by_choice(whittle)).sum(axis=0)
    return float(best[0]), float(whittle[0])


def optimum_over_whittle(passives: Sequence[Floats], capacity: int) -> float:
    """The paper's alpha."""
    best, whittle = exact_costs(passives, capacity)
    return best / whittle


def saving_on_myopic(passives: Sequence[Floats], capacity: int, runs: int) -> tuple[float, float]:
    """The paper's epsilon, the share of myopic's cost that Whittle saves, and its 95% margin."""
    myopic, whittle = (
        -simulate(restart_plan(passives, capacity, policy), slots=250, runs=runs).discounted(DISCOUNT)
        for policy in ("myopic", "whittle")
    )
    saved = (myopic - whittle) / myopic.mean()
    return float(saved.mean()), float(1.96 * saved.std(ddof=1) / np.sqrt(runs))


def main() -> int:
    random = np.random.default_rng(0)
    print("| Family | Optimum / Whittle, 1 served | 2 served |\n|---|---|---|")
    for family in FAMILIES:
        ratios = (optimum_over_whittle(structured(family, 5, 5), capacity) for capacity in (1, 2))
        print(f"| {family} | " + " | ".join(f"{ratio:.3%}" for ratio in ratios) + " |")
    cells = [[random_monotone(random, 5) for _ in range(5)] for _ in range(50)]
    spreads = ([optimum_over_whittle(passives, capacity) for passives in cells] for capacity in (1, 2))
    print(
        "| random wear, 50 cells | "
        + " | ".join(f"mean {np.mean(s):.3%}, worst {min(s):.3%}" for s in spreads)
        + " |"
    )

    print("\n| Family | Arms | Saving on myopic, 1 served | 2 served | 5 served |\n|---|---|---|---|---|")
    for family, count in itertools.product((*FAMILIES, "random wear"), (25, 50, 75)):
        drawn = [random_monotone(random, 25) for _ in range(count)]
        passives = drawn if family == "random wear" else structured(family, count, 25)
        savings = (saving_on_myopic(passives, capacity, runs=300) for capacity in (1, 2, 5))
        print(
            f"| {family} | {count} | " + " | ".join(f"{s:.2%} ± {margin:.2%}" for s, margin in savings) + " |"
        )
    return 0


if __name__ == "__main__":
    sys.exit(main())
