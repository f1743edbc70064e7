"""The cells of `unattended.py`, and a run that reports their rewards and can tamper with them."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import ndtr

from slotwise_solver.core.arrays import Floats, Ints
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.cells.specs import Scenario
from slotwise_solver.core.memory import Memory
from slotwise_solver.core.report import Feedback, Report
from slotwise_solver.engine.learning.self_planning import SelfPlanningCell
from slotwise_solver.engine.live_cell import LiveCell
from slotwise_solver.engine.live_plan import LivePlan
from slotwise_solver.engine.plans import go_live, make_plan
from slotwise_solver.engine.simulation.environment import Environment
from slotwise_solver.engine.step import decide

Model = dict[str, Any]


def cell_of(models: list[Model], **settings: Any) -> Cell:
    """Neighbours that are the same object become one entry, so a large model is checked once."""
    arms: list[dict[str, Any]] = []
    for n, model in enumerate(models):
        if not arms or arms[-1]["model"] is not model:
            arms.append({"ids": [], "model": model})
        arms[-1]["ids"].append(n)
    scenario = Scenario.model_validate({"cell": settings, "arms": arms})
    return Cell.of(scenario.cell, scenario.arms)


def ages(swapped: bool = False) -> Cell:
    """`age-heterogeneous-2`: 14 arms do best on one channel, and 6 on the other."""
    chances = [(0.7, 0.3)] * 14 + [(0.3, 0.7)] * 6
    names = "yx" if swapped else "xy"
    models = [{"kind": "age", "success": dict(zip(names, pair, strict=True))} for pair in chances]
    return cell_of(models, resources={"x": 2, "y": 2})


def unknown_ages(seed: int, grouped: bool) -> SelfPlanningCell:
    groups = ["most"] * 14 + ["few"] * 6
    models = [{"kind": "unknown", "n_states": 20, "group": group if grouped else None} for group in groups]
    return SelfPlanningCell(cell_of(models, resources={"x": 2, "y": 2}, seed=seed))


def _fading(levels: int) -> Floats:
    """A first-order autoregression with a correlation of 0.9, cut into equal steps over five deviations."""
    points = np.linspace(-2.5, 2.5, levels)
    edges = np.concatenate([[-np.inf], (points[1:] + points[:-1]) / 2, [np.inf]])
    return np.diff(ndtr((edges - 0.9 * points[:, None]) / np.sqrt(1 - 0.9**2)), axis=1)


def age_and_fading() -> tuple[Model, Model]:
    """The true model and the registered one. An age of 25 steps, and a level of 25 that sets the delivery."""
    older, fresh = np.eye(25)[np.minimum(np.arange(25) + 1, 24)], np.eye(25)[[0] * 25]
    idle, delivered = np.kron(older, _fading(25)), np.kron(fresh, _fading(25))
    age, level = np.divmod(np.arange(625), 25)
    chance = (0.05 + 0.9 * level / 24)[:, None]
    moves = [idle.tolist(), ((1 - chance) * idle + chance * delivered).tolist()]
    truth = {"kind": "mdp", "transitions": moves, "rewards": [(-1.0 - age).tolist()] * 2}
    return truth, {"kind": "unknown", "axes": [{"min": 0, "max": 24, "steps": 25}] * 2, "group": "all"}


def fine_fading() -> tuple[Model, Model]:
    """A level of 500 steps, which serving earns."""
    level = np.arange(500) / 499
    truth = {
        "kind": "mdp",
        "transitions": [_fading(500).tolist()] * 2,
        "rewards": [[0] * 500, level.tolist()],
    }
    return truth, {"kind": "unknown", "n_states": 500, "features": level[:, None].tolist(), "group": "all"}


def short_lived(seed: int) -> tuple[list[Model], list[Model]]:
    """200 arms that earn 1 in state 1. Serving makes that likelier by 0.6 times the arm's context."""
    contexts = np.random.default_rng(seed).random(200).tolist()
    truths = [
        {
            "kind": "mdp",
            "transitions": [[[1 - p, p] for p in (0.1 + lift, 0.35 + lift)] for lift in (0, 0.6 * context)],
            "rewards": [[0, 1]] * 2,
        }
        for context in contexts
    ]
    return truths, [{"kind": "unknown", "n_states": 2, "group": "all", "context": [c]} for c in contexts]


def knowing(truth: Cell, policy: str) -> LiveCell:
    """A cell that has the true models."""
    cell, count = truth.with_spec(truth.spec.model_copy(update={"policy": policy})), len(truth.ids)
    return LiveCell(cell, go_live(cell, make_plan(cell)), Memory(count), np.arange(count), count)


def true_cost(truth: Cell, plan: LivePlan, runs: int = 8, slots: int = 250) -> float:
    """Minus the plan's reward in a slot on the true models, after 50 slots, on fixed random numbers."""
    environment, memory, costs = Environment(truth, runs, 0), Memory(len(truth.ids), runs), []
    for _ in range(slots):
        report = environment.report()
        actions = decide(plan, memory, report).actions
        costs.append(-truth.payoffs.rewards[truth.states.base + report.states, actions].sum() / runs)
        environment.advance(actions)
    return float(np.mean(costs[50:]))


class Run:
    """Drives one cell through stretches of slots. Runs with one seed have the same random numbers."""

    def __init__(self, served: LiveCell, seed: int) -> None:
        self.served, self._seed, self._slot = served, seed, 0
        self._states: Ints | None = None
        self.earned: Floats | None = None  # the rewards that the next report will bring

    def go(self, truth: Cell, slots: int, after_slot: Callable[[int], None] | None = None) -> Floats:
        """The cell's true reward in each slot."""
        environment = Environment(truth, 1, (self._seed, self._slot), states=self._states)
        rewards = np.empty(slots)
        for step in range(slots):
            states = environment.report().states[0]
            actions = self.served.serve(Report(self._slot, states, Feedback(self.earned)))[0].actions
            self.earned = truth.payoffs.rewards[truth.states.base + states, actions[0]]
            environment.advance(actions)
            rewards[step], self._slot = self.earned.sum(), self._slot + 1
            if after_slot:
                after_slot(step + 1)
        self._states = environment.report().states
        return rewards
