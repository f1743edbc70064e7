"""The simulator, for tests that need more slots or runs than `Scheduler` gets through quickly."""

import numpy as np

from slotwise_solver.core.report import Report
from slotwise_solver.engine.learning.self_planning import SelfPlanningCell
from slotwise_solver.engine.simulation.environment import Environment
from slotwise_solver.engine.simulation.simulator import simulate as simulate
from slotwise_solver.engine.step import decide
from slotwise_solver.studies.comparison import evaluate, under
from slotwise_solver.studies.learning_runs import as_registered, as_unknown, with_unknown_models
from slotwise_solver.studies.learning_runs import learn as learn
from slotwise_solver.studies.traces import hindsight as hindsight
from slotwise_solver.studies.traces import longest_waits as longest_waits
from slotwise_solver.studies.traces import rates_of as rates_of
from tests.memories import Memory


def compared(cell, policy, options=None, *, slots, runs):
    """The policy's row in `slotwise compare`."""
    return evaluate(under(cell, policy, options), slots=slots, runs=runs)


def learner_of(truth, knows_kinds=False):
    """A cell for `learn`. It knows the numbers of states, or with `knows_kinds` all but the dynamics."""
    return SelfPlanningCell(with_unknown_models(truth, as_registered if knows_kinds else as_unknown))


def decide_slot(plan, memory, slot, states):
    """The step's decision on states [arms] or [runs, arms]. It changes `memory`."""
    return decide(plan, memory, Report(slot, states))


def simulated_slots(plan, *, slots, runs, seed, reported=lambda states: states):
    """Each slot's states and actions, as [slots, runs, arms] each. `reported` may alter the true states."""
    environment, memory = Environment(plan.cell, runs, seed), Memory(len(plan.cell.ids), runs)
    states, actions = [], []
    for _ in range(slots):
        report = environment.report()
        states.append(reported(report.states))
        actions.append(decide(plan, memory, Report(report.slot, states[-1], report.feedback)).actions)
        environment.advance(actions[-1])
    return np.array(states), np.array(actions)
