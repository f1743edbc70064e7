"""Judge a new plan against the live one, before it may take over.

Both are simulated from the cell's present state, on the same random numbers, in several worlds that are drawn
from the posterior. The spread over those runs holds both chance and what the cell does not know yet. A plan
is rejected if it loses over 5% on average, and also loses at the better end of its interval. So a plan that
explores passes for as long as it might be right, and after a change the live plan is the one that looks bad.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from slotwise_solver.core import beliefs
from slotwise_solver.core.arrays import Floats
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.cells.learners import entries, fitted, split_learners
from slotwise_solver.core.cells.roster import Cohort
from slotwise_solver.core.history import Logged
from slotwise_solver.core.memory import Memory, stored_names
from slotwise_solver.core.models.counts import mean_and_noise
from slotwise_solver.core.models.kind import Posterior
from slotwise_solver.core.plan import Plan
from slotwise_solver.core.promises.promise import Quantity
from slotwise_solver.core.report import UNAVAILABLE, Feedback, Report
from slotwise_solver.core.state import Ledger
from slotwise_solver.engine import promise_spans
from slotwise_solver.engine.learning.learner import Knowledge, drawn
from slotwise_solver.engine.learning.owners import counts_key
from slotwise_solver.engine.means import shortfalls, worst_violation
from slotwise_solver.engine.plans import go_live, policy_of
from slotwise_solver.engine.simulation.environment import Environment
from slotwise_solver.engine.step import decide

_RUNS, _TOLERANCE = 8, 0.05
_SLOTS, _FEWEST_SLOTS, _MOST_ARM_SLOTS = 200, 40, 10**5  # a run's length, which shrinks in a large cell
_MOST_ENTRIES, _MOST_MODELS = 4 * 10**7, 2048  # in all the worlds; past these, runs share a world
_PREDICTION = float(
    stdtrit(_RUNS - 1, 0.975) * np.sqrt(1 + 1 / _RUNS)
)  # standard deviations in a 95% interval
_DOUBT = float(stdtrit(_RUNS - 1, 0.95))  # the same to the better end of the lead's 90% interval


@dataclass(frozen=True)
class Verdict:
    """The plan's reward per slot, the half-width of its 95% interval, and why it is rejected, if it is."""

    reward: float
    margin: float
    objection: str | None


class _Outcome(NamedTuple):
    rewards: Floats  # [runs, slots], the cell's
    settled: Floats  # [runs, N], each arm's mean after the first quarter, in which the last plan still tells
    violation: Floats  # [runs], the arms' mean over the same slots
    noise: float  # the variance that the rewards' own noise adds to a slot


def can_judge(cell: Cell, posteriors: Mapping[str, Posterior]) -> bool:
    """It needs decisions that learning can change, and a model of each arm. Flows' traffic has none."""
    if not cell.ids or cell.flows or policy_of(cell.spec).scores_without_estimates(cell):
        return False
    return bool(posteriors or not cell.learns) and _worlds(split_learners(cell)) > 1


def _worlds(cell: Cell) -> int:
    size = sum(entries(cohort) for cohort in cell.cohorts if cohort.model.kind.learns)
    return min(_RUNS, _MOST_ENTRIES // max(size, 1), max(_MOST_MODELS // len(cell.cohorts), 2))


class Gate:
    """The worlds in which one round's plans are run. `recent` slots show how often each arm is available."""

    def __init__(
        self,
        cell: Cell,
        memory: Memory,
        knowledge: Knowledge,
        posteriors: Mapping[str, Posterior],
        recent: Sequence[Logged],
    ) -> None:
        self._cell, self._memory, self._seed = cell, memory, (cell.spec.seed, knowledge.rounds, 2)
        apart, random = split_learners(cell), np.random.default_rng(self._seed)
        worlds = [fitted(apart, drawn(apart, posteriors, random)) for _ in range(_worlds(apart))]
        # All the runs' arms stand side by side in one cell, so that one environment moves them.
        places = np.arange(_RUNS)[:, None] % len(worlds) * len(apart.cohorts) + apart.cohort_of
        cohorts = [cohort for world in worlds for cohort in world.cohorts]
        self._all = Cell(cell.spec, cell.ids * _RUNS, cohorts, places.ravel())
        self._noise = np.array([_noise(cohort, knowledge) for cohort in apart.cohorts])[apart.cohort_of]
        self._presence = _presence(cell, memory, recent)
        long = 0 if policy_of(cell.spec).slow else _MOST_ARM_SLOTS // len(cell.ids)
        self._slots = int(np.clip(long, _FEWEST_SLOTS, _SLOTS))

    def judge(self, plan: Plan, live: Plan | None, period: int) -> Verdict:
        """The prediction is for the next `period` slots. Without a `live` plan there is no objection."""
        ours = self._run(plan)
        earned = ours.rewards[:, :period]
        variance = earned.mean(axis=1).var(ddof=1) + ours.noise / earned.shape[1]
        objection = self._objection(ours, self._run(live)) if live else None
        return Verdict(float(earned.mean()), _PREDICTION * float(np.sqrt(variance)), objection)

    def _objection(self, ours: _Outcome, theirs: _Outcome) -> str | None:
        relief = theirs.violation - ours.violation
        if relief.mean() > _DOUBT * relief.std(ddof=1) / np.sqrt(_RUNS):
            return None  # It keeps the promises better, and that is allowed to cost reward.
        objective = self._cell.objective
        new, old = (
            objective.value(o.settled) if objective else o.settled.sum(axis=1) for o in (ours, theirs)
        )
        with np.errstate(all="ignore"):  # Under fairness an arm that gets nothing makes the value infinite.
            lead, doubt = (new - old).mean(), _DOUBT * np.nan_to_num((new - old).std(ddof=1))
            if objective:
                large = objective.gap(new.mean(), old.mean()) > _TOLERANCE
            else:  # A constant in the rewards must not hide a loss.
                floor = self._all.per_arm(lambda cohort: cohort.model.rewards.min()).sum() / _RUNS
                large = -lead > _TOLERANCE * min(abs(old.mean()), old.mean() - floor)
        if not (large and lead + doubt < -1e-9 * self._all.payoffs.unit):
            return None
        return (
            f"in simulation its {'objective' if objective else 'reward in a slot'} was {new.mean():.4g}, "
            f"and the live plan's {old.mean():.4g}; the 90% interval of the loss is from "
            f"{-lead - doubt:.3g} to {doubt - lead:.3g}"
        )

    def _run(self, plan: Plan) -> _Outcome:
        live, memory, everyone = go_live(self._cell, plan), _copies(self._memory), self._all
        shape, payoffs, random = memory.shape, everyone.payoffs, np.random.default_rng((*self._seed, 1))
        believed = beliefs.current(live.cell, memory).reshape(1, -1) if everyone.states.hidden else None
        start = np.minimum(memory[Ledger]["state"].reshape(1, -1), everyone.states.sizes) - 1
        environment = Environment(everyone, 1, (*self._seed, 2), believed, states=start)
        rewards, taken = np.empty((_RUNS, self._slots)), np.zeros(self._noise.size)
        settled, first = np.zeros(shape), self._slots // 4
        earned = incurred = None
        for slot in range(self._slots):
            if slot == first and live.cell.promises:
                promise_spans.start_anew(memory, np.ones(shape, bool))
            told = environment.report()
            states = np.where(random.random(shape) < self._presence, told.states.reshape(shape), UNAVAILABLE)
            acks = None if told.feedback.acks is None else told.feedback.acks.reshape(shape)
            actions = decide(
                live, memory, Report(slot, states, Feedback(earned, incurred, acks=acks))
            ).actions
            rows = (everyone.states.base + environment.true_rows()).reshape(shape) * (states >= 0)
            earned = payoffs.rewards[rows, actions] * (states >= 0)
            incurred = None if payoffs.penalties is None else payoffs.penalties[rows, actions]
            environment.advance(actions.reshape(1, -1))
            rewards[:, slot] = earned.sum(axis=1)
            settled += earned * (slot >= first)
            taken[np.arange(shape[1]) * self._noise.shape[1] + actions[slot % _RUNS]] += 1 / self._slots
        short = _violation(live.cell, memory)
        return _Outcome(rewards, settled / (self._slots - first), short, float(taken @ self._noise.ravel()))


def _violation(cell: Cell, memory: Memory) -> Floats:
    """[runs]: the arms' mean violation, without the shares and waits that a guard keeps under any plan."""
    short = shortfalls(cell, promise_spans.since_promised(cell, memory))
    for promised in cell.promises if cell.spec.guarded else ():
        if promised.promise.quantity in (Quantity.SHARE, Quantity.WAIT):
            short[promised.promise.name][:] = 0.0
    means: Floats = worst_violation(cell, memory.shape, short).mean(axis=1)
    return means


def _noise(cohort: Cohort, knowledge: Knowledge) -> Floats:
    """[1 + H]: the variance of a reported reward about its mean, which the drawn models leave out."""
    counts = knowledge.counts.get(counts_key(cohort)) if cohort.model.unknown_rewards else None
    return mean_and_noise(counts.moments[0])[1][:, 0] if counts else np.zeros(cohort.model.rewards.shape[1])


def _presence(cell: Cell, memory: Memory, recent: Sequence[Logged]) -> Floats:
    """[N]: the part of the recent slots, or of those since it joined, in which each arm was available."""
    present = sum((logged.report.states >= 0 for logged in recent), np.zeros(len(cell.ids)))
    known_for = np.minimum(memory[Ledger]["slots"] + memory[Ledger]["waited"], len(recent))[0]
    return np.where(cell.states.is_hidden, 1.0, (present + 1) / (known_for + 1))


def _copies(memory: Memory) -> Memory:
    """A memory in which each run starts as the cell stands, with no slot pending."""
    own = {name: rows[field] for key, rows in memory.states() for field, name in stored_names(key).items()}
    stored = {name: column.repeat(_RUNS, axis=0) for name, column in (memory.untaken() | own).items()}
    copies = Memory(memory.shape[1], _RUNS, None, stored)
    copies.groups = {kind: (names, _copies(group)) for kind, (names, group) in memory.groups.items()}
    return copies
