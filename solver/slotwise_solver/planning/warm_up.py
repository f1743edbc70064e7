"""Compile the kernels, or load them from numba's cache, before anything has to wait for them."""

from typing import Any

import numpy as np

from slotwise_solver.base.arrays import Floats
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
    flow = {"id": "f", "model": {"kind": "flow", "deadline_ms": 9}, "min_rate": 0.1, "max_wait": 9}
    scenario, backlogs = Scenario.model_validate({"cell": {"slices": {"s": {}}}, "arms": [flow]}), np.ones(1)
    for cell in (
        _cell(policy="rollout", guard=True),
        _cell(),
        _cell(weight_budget=1),
        _cell(resources={"a": 1, "b": 1}),
    ):
        _two_slots(cell)
    _two_slots(Cell.of(scenario.cell, scenario.arms), backlogs=backlogs)


def _two_slots(cell: Cell, backlogs: Floats | None = None) -> None:
    plan, memory = go_live(cell, None), Memory((len(cell.ids),))
    for slot in range(2):
        memory = decide(plan, memory, Report(slot, np.ones(memory.shape, np.int64), backlogs=backlogs))[1]


def for_plans() -> None:
    """The kernels that every plan needs."""
    make_plan(_cell(policy="whittle"))
