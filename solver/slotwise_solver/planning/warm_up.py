"""Compile the kernels, or load them from numba's cache, before anything has to wait for them."""

from typing import Any

import numpy as np

from slotwise_solver.cells.cell import Cell
from slotwise_solver.cells.specs import Scenario
from slotwise_solver.planning.plans import go_live, make_plan
from slotwise_solver.step.decision import decide
from slotwise_solver.step.memory import Memory, Report


def _cell(**settings: Any) -> Cell:
    arms = [{"ids": ["a", "b"], "model": {"kind": "age", "success": 1, "cap": 2}, "min_share": 0.1}]
    scenario = Scenario.model_validate({"cell": settings, "arms": arms})
    return Cell.of(scenario.cell, scenario.arms)


def for_slots() -> None:
    """Every kernel that `decide` can reach."""
    for cell in (
        _cell(policy="rollout", guard=True),
        _cell(weight_budget=1),
        _cell(resources={"a": 1, "b": 1}),
    ):
        decide(go_live(cell, None), Memory((2,)), Report(0, np.zeros(2, np.int64)))


def for_plans() -> None:
    """The kernels that every plan needs."""
    make_plan(_cell(policy="whittle"))
