"""How a policy does when it has to learn the models that the simulator knows."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from slotwise_solver.base.arrays import Floats
from slotwise_solver.cells.cell import Cell
from slotwise_solver.cells.roster import Cohort
from slotwise_solver.cells.specs import ArmSpec
from slotwise_solver.learning.self_planning import SelfPlanningCell
from slotwise_solver.models.kind import Kind
from slotwise_solver.models.unknown import Unknown
from slotwise_solver.simulation.environment import Environment, Seed
from slotwise_solver.step import record
from slotwise_solver.step.memory import Feedback, Report


@dataclass(frozen=True)
class Learning:
    """One run of learning.

    Attributes:
        rewards: [slots].
        violation: The worst arm's, over the whole run.
    """

    rewards: Floats
    violation: float


def as_unknown(cohort: Cohort) -> Kind:
    """Nothing but the number of states, and that arms with equal models are a group."""
    return Unknown(kind="unknown", n_states=cohort.model.size, group=cohort.model.key)


def with_unknown_models(cell: Cell, disguise: Callable[[Cohort], Kind] = as_unknown) -> Cell:
    kinds = [disguise(cohort) for cohort in cell.cohorts]
    arms = [
        ArmSpec.model_construct(id=arm, model=kinds[place], **vars(cell.cohorts[place].terms))
        for arm, place in zip(cell.ids, cell.cohort_of, strict=True)
    ]
    return Cell.of(cell.spec, arms)


def learn(truth: Cell, served: SelfPlanningCell, *, slots: int, seed: Seed = 0) -> Learning:
    """Drive `served` with the arms of `truth`, reporting their rewards and penalties as feedback."""
    environment, rewards = Environment(truth, 1, seed), np.empty(slots)
    start = 0 if served.memory.slot is None else served.memory.slot + 2  # the gap keeps two runs apart
    earned = incurred = None
    for slot in range(slots):
        report = environment.report()
        acks = None if report.feedback.acks is None else report.feedback.acks[0]
        actions = served.serve(Report(start + slot, report.states[0], Feedback(earned, incurred, acks=acks)))[
            0
        ].actions
        rows = truth.states.base + environment.true_rows()[0]
        earned = truth.payoffs.rewards[rows, actions]
        incurred = None if truth.payoffs.penalties is None else truth.payoffs.penalties[rows, actions]
        rewards[slot] = earned.sum()
        environment.advance(actions[None])
    return Learning(rewards, float(record.means(served.plan.cell, served.memory).violation.max()))
