"""Cells built in process: as a `Scheduler`, or as the solver's `Cell` and plan where a test needs those."""

import numpy as np

from slotwise_solver import Scheduler
from slotwise_solver.bandits.bound.relaxation import relax as relax
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.cells.specs import Scenario
from slotwise_solver.core.models.transitions import Transitions
from slotwise_solver.engine.learning.learner import Knowledge
from slotwise_solver.engine.plans import check_cell, go_live, make_plan
from slotwise_solver.engine.policies import POLICIES
from tests.memories import Memory

GENERAL = [
    name for name in POLICIES if name not in ("weighted-lp", "best-channel", "deeppow", "dip", "deeptop")
]
"""The policies that take arms of every kind, and need no training."""

MATCHING = [name for name in GENERAL if POLICIES[name].matches]
"""The general policies that also take several resources."""


def quick(policy):
    """The settings with which the policy takes little time over many slots."""
    return {"policy": policy, "options": {"horizon": 2} if policy == "lp-update" else {}}


def scheduler(arms, **settings):
    return Scheduler({"cell": settings, "arms": arms})


def served(cell, states_by_slot):
    """[slots, arms]: 1 where the `Scheduler` served the arm. States are in roster order; -1 is absent."""
    ids = [arm["id"] for arm in cell.arms()]
    replies = (
        cell.report({id: state for id, state in zip(ids, states, strict=True) if state >= 0}).assignments
        for states in np.asarray(states_by_slot).tolist()
    )
    return np.array([[id in assignments for id in ids] for assignments in replies], int)


def cell_of(arms, scale=1, **settings):
    """The solver's `Cell`, with `scale` copies of every arm and as many times the capacity."""
    scenario = Scenario.model_validate({"cell": settings, "arms": arms}).scaled(scale)
    return Cell.of(scenario.cell, scenario.arms)


def live(arms, **settings):
    """The cell's plan, laid over its arms as the simulator takes it."""
    cell = cell_of(arms, **settings)
    check_cell(cell)
    return go_live(cell, make_plan(cell))


def plan_from(cell, *batches):
    """The plan that the worker makes after importing these `Transitions`."""
    knowledge = Knowledge().absorb(cell, [], Transitions.join(list(batches)))
    return knowledge.plan(cell, Memory(len(cell.ids)))[0]
