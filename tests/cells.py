"""Cells built in process."""

from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.cells.specs import Scenario
from slotwise_solver.engine.plans import check_cell, go_live, make_plan
from slotwise_solver.engine.policies import POLICIES


def cell_of(arms, **settings):
    scenario = Scenario.model_validate({"cell": settings, "arms": arms})
    return Cell.of(scenario.cell, scenario.arms)


def live(arms, **settings):
    cell = cell_of(arms, **settings)
    check_cell(cell)
    return go_live(cell, make_plan(cell))


GENERAL = [
    name for name in POLICIES if name not in ("weighted-lp", "best-channel", "deeppow", "dip", "deeptop")
]
"""The policies that take arms of every kind, and need no training."""


def quick(policy):
    """Settings with which it takes little time over many slots."""
    return {"policy": policy, "options": {"horizon": 2} if policy == "lp-update" else {}}
