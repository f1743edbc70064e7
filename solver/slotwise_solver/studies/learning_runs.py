"""How a policy does when it has to learn the models that the simulator knows."""

from collections.abc import Callable
from typing import Any

import numpy as np

from slotwise_solver.core.cells.arm_specs import ArmSpec
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.cells.roster import Cohort
from slotwise_solver.core.cells.specs import Link
from slotwise_solver.core.models.channel import Channel
from slotwise_solver.core.models.kind import Kind
from slotwise_solver.core.models.unknown import Unknown
from slotwise_solver.core.report import Feedback, Report
from slotwise_solver.engine.learning.self_planning import SelfPlanningCell
from slotwise_solver.engine.means import Means
from slotwise_solver.engine.simulation.environment import Environment, Seed
from slotwise_solver.engine.simulation.simulator import Runs


def as_unknown(cohort: Cohort) -> Kind:
    """A model that gives only the states and their features. Arms with equal true models are one group."""
    model, features = cohort.model, cohort.model.kind.state_features()
    given = None if features is None else features.tolist()
    return Unknown(kind="unknown", n_states=model.size, features=given, group=model.key)


def as_registered(cohort: Cohort) -> Kind:
    """The model as a controller would register it: a channel's rates, rewards and acks, but no dynamics."""
    kind = cohort.model.kind
    if isinstance(kind, Channel):
        return kind.model_copy(update={"p_good_to_bad": None, "p_bad_to_good": None})
    return kind.model_copy(update={"transitions": None}) if kind.has_rate else as_unknown(cohort)


def with_unknown_models(cell: Cell, disguise: Callable[[Cohort], Kind] = as_unknown) -> Cell:
    kinds = [disguise(cohort) for cohort in cell.cohorts]
    arms = [
        ArmSpec.model_construct(id=arm, model=kinds[place], **vars(cell.cohorts[place].terms))
        for arm, place in zip(cell.ids, cell.cohort_of, strict=True)
    ]
    return Cell.of(cell.spec, arms)


def learn(
    truth: Cell,
    served: SelfPlanningCell,
    *,
    slots: int,
    seed: Seed = 0,
    link: Link | None = None,
    tick: Callable[[int], None] | None = None,
) -> Runs:
    """One run: drive `served` with the arms of `truth`, reporting their rewards and penalties as feedback."""
    environment = Environment(truth, 1, seed, link=link)
    rewards, payoffs = np.empty((1, slots)), truth.payoffs
    start = 0 if served.memory.slot is None else served.memory.slot + 2  # the gap keeps two runs apart
    earned = incurred = None
    for slot in range(slots):
        report = environment.report()
        states, acks, *of_flows = (
            None if column is None else column[0]
            for column in (report.states, report.feedback.acks, report.levels, report.backlogs, report.delays)
        )
        fields: list[Any] = [start + slot, states, Feedback(earned, incurred, acks=acks), *of_flows]
        decision = served.serve(Report(*fields))[0]
        rows = truth.states.base + np.maximum(environment.true_rows()[0], 0)
        earned = payoffs.rewards[rows, decision.actions[0]]
        incurred = None if payoffs.penalties is None else payoffs.penalties[rows, decision.actions[0]]
        if (arrived := environment.follow(decision)) is not None and truth.flows:
            earned = np.where(truth.flows.is_flow, arrived[0], earned)
        rewards[0, slot] = earned.sum()
        if tick:
            tick(1)
    means = Means.of(served.deciding, served.memory, Feedback(earned, incurred))
    return Runs(rewards, means, environment.in_time())
