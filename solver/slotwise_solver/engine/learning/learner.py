"""Keep counts for every model that a cell has to learn, and turn them into models to plan with.

Arms of a group share their counts. Old counts decay exponentially, and lose nearly all their weight at once
when new ones contradict them. Each plan uses a draw from the posterior (Thompson sampling), so it explores.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Self

import numpy as np

from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.cells.learners import (
    MOST_ENTRIES,
    entries,
    fitted,
    learns_alone,
    only_watched,
    split_learners,
)
from slotwise_solver.core.cells.roster import Cohort
from slotwise_solver.core.history import Logged
from slotwise_solver.core.memory import Memory
from slotwise_solver.core.models.counts import Counts
from slotwise_solver.core.models.kind import Estimate
from slotwise_solver.core.models.model import Model
from slotwise_solver.core.models.posterior import without_optimism
from slotwise_solver.core.models.transitions import Fresh, Transitions
from slotwise_solver.core.plan import CohortPlan, Plan
from slotwise_solver.engine.learning.log import ack_pairs, transitions
from slotwise_solver.engine.plans import make_plan, policy_of

ROUND_UPDATES = 200
"""The most gradient updates between two plans."""

_HALF_LIFE = 3000  # slots
_ROWS_AT_ONCE = 2**18  # transitions counted in one pass; they take far more memory than the log does
_AFTER_A_CHANGE = 0.02  # the weight that old counts keep when new ones contradict them


def period(cell: Cell, slots: int) -> int:
    """The slots until the next estimate, after `slots` so far. It grows, as new slots add less and less."""
    urgent = any(cohort.model.kind.learns and not only_watched(cohort) for cohort in cell.cohorts)
    if urgent or policy_of(cell.spec).round_updates:
        return min(max(slots // 20, 50), 250)
    return min(max(slots // 2, 200), 3000)


@dataclass(frozen=True)
class Knowledge:
    """All that a cell has learned.

    Attributes:
        counts: The observations of each learned model, by `counts_key`.
        resources: The resources that the counts' actions refer to.
        rounds: How many estimates were drawn, which seeds the next.
        networks: The checkpoint of a deep policy.
        fresh: The transitions since the last plan, for sampled replay. They are not stored.
    """

    counts: dict[str, Counts] = field(default_factory=dict)
    resources: tuple[str, ...] = ()
    rounds: int = 0
    networks: bytes = b""
    fresh: Fresh = field(default_factory=Fresh)

    def absorb(self, cell: Cell, slots: Sequence[Logged], imported: Transitions) -> Self:
        """Count newly logged slots and imported transitions. `slots` may start with the last one counted."""
        cell = split_learners(cell)
        learners = {counts_key(cohort): cohort for cohort in cell.cohorts if cohort.model.kind.learns}
        if sum(map(entries, learners.values())) > MOST_ENTRIES:
            learners = {}
        numbers = {name: number for number, name in enumerate(learners)}
        by_cohort = [numbers.get(counts_key(c), -1) if c.model.kind.learns else -1 for c in cell.cohorts]
        owners = np.array(by_cohort, np.int64)[cell.cohort_of]
        shown, hidden = (owners >= 0) & ~cell.states.is_hidden, (owners >= 0) & cell.states.is_hidden
        olds = [self._counts(name, cohort, cell.resources) for name, cohort in learners.items()]
        news = [Counts.empty(*old.shape) for old in olds]
        step = max(_ROWS_AT_ONCE // max(len(cell.ids), 1), 1)
        parts = (transitions(slots[start : start + step + 1], shown) for start in range(0, len(slots), step))
        for seen in chain(parts, [ack_pairs(slots, hidden), imported[shown[imported.arm]]]):
            ends = np.array([0, len(seen.arm)])
            if len(learners) != 1:
                seen = seen[np.argsort(owners[seen.arm], kind="stable")]
                ends = np.searchsorted(owners[seen.arm], np.arange(len(learners) + 1))
            for number in np.flatnonzero(np.diff(ends)):
                own, new = seen[ends[number] : ends[number + 1]], news[number]
                own = own if new.shape[0] > 1 else replace(own, action=np.zeros_like(own.action))
                news[number] = new + new.count_only(own)

        counts, elapsed = {}, max(len(slots) - 1, 0)
        for name, old, new in zip(learners, olds, news, strict=True):
            old = old.faded(0.5 ** (elapsed / _HALF_LIFE))
            counts[name] = new + (old.faded(_AFTER_A_CHANGE) if new.contradicts(old) else old)
        fresh = self.fresh
        if policy_of(cell.spec).replays_log:
            logged = Transitions.join([imported, transitions(slots[-step - 1 :], ~cell.states.is_hidden)])
            fresh = fresh.extended([c.key for c in cell.cohorts], cell.cohort_of, logged, elapsed)
        return type(self)(counts, cell.resources, self.rounds + 1, self.networks, fresh)

    def _counts(self, name: str, cohort: Cohort, resources: tuple[str, ...]) -> Counts:
        shape = cohort.model.kind.counted(resources)
        if name not in self.counts:
            return Counts.empty(*shape)
        if resources == self.resources or shape == cohort.model.kind.counted((*resources, "another")):
            return self.counts[name]  # its actions are not resources, or are the same ones
        sources = [self.resources.index(r) + 1 if r in self.resources else None for r in resources]
        return self.counts[name].with_actions([0, *sources])

    def plan(self, cell: Cell, memory: Memory, updates: int | None = None) -> tuple[Plan, Self]:
        """A plan that is made from new estimates and carries them, and the knowledge after any training."""
        cell, policy = split_learners(cell), policy_of(cell.spec)
        # Deep policies get the posterior mean, and explore in random slots. Their networks would lag behind
        # a new draw in each round, and absorb its optimism without trying the action that would refute it.
        random = None if policy.round_updates else np.random.default_rng((cell.spec.seed, self.rounds, 1))
        estimates = self._estimates(cell, random) if self.counts else {}
        for cohort in cell.cohorts if policy.round_updates else ():
            if "rewards" in (estimate := estimates.get(cohort.key, {})):
                rewards = without_optimism(estimate["rewards"], self.counts[counts_key(cohort)].moments[0])
                estimates[cohort.key] = estimate | {"rewards": rewards}
        cell = fitted(cell, estimates)
        plan = policy.refresh(cell, make_plan(cell), memory)
        plan, networks = policy.train(cell, plan, memory, self.networks, updates, self.fresh)
        for key, estimate in estimates.items():
            part = plan.cohorts[key]
            whole = policy.needs_transitions and "values" in part.facts
            kept = {name: t.tolist() for name, t in estimate.items() if whole or name != "transitions"}
            plan.cohorts[key] = CohortPlan(part.tables, part.facts | {"estimate": kept})
        pooled = any(learns_alone(cohort) and not only_watched(cohort) for cohort in cell.cohorts)
        if cell.learns and (pooled or not self.counts):
            effect = "arms with equal models share one" if self.counts else "none is learned"
            plan.warnings.insert(0, f"the models to learn are too many or too large, so {effect}; use groups")
        return plan, replace(self, networks=networks, fresh=Fresh())

    def settled(self, cell: Cell) -> Cell:
        """The cell with its point estimates as known models, for those that have any data."""
        known, cell = self.absorb(cell, [], Transitions.join([])), split_learners(cell)
        estimates = known._estimates(cell, None) if known.counts else {}

        def settle(cohort: Cohort) -> Cohort:
            kind = cohort.model.kind.settled(estimates[cohort.key])
            return replace(cohort, model=Model(kind, cell.resources, cohort.model.key))

        return replace(cell, cohorts=[settle(c) if c.key in estimates else c for c in cell.cohorts])

    def _estimates(self, cell: Cell, random: np.random.Generator | None) -> dict[str, Estimate]:
        """The estimate of each model that has data, by cohort key."""
        learners = [cohort for cohort in cell.cohorts if cohort.model.kind.learns]
        kinds = {counts_key(cohort): cohort.model.kind for cohort in learners}
        pools: dict[str, Counts] = {}
        for name in kinds:
            family = name.rpartition(" ")[0]
            pools[family] = pools[family] + self.counts[name] if family in pools else self.counts[name]
        drawn = {
            n: kind.estimate(self.counts[n], pools[n.rpartition(" ")[0]], random) for n, kind in kinds.items()
        }
        return {cohort.key: estimate for cohort in learners if (estimate := drawn[counts_key(cohort)])}


def counts_key(cohort: Cohort) -> str:
    """Its kind, number of states and owner (a group, an arm or a model). The first two name its family."""
    model, group = cohort.model, cohort.model.kind.learns_with
    owner = f"group:{group}" if group else f"arm:{cohort.arm}" if cohort.arm else f"model:{model.key}"
    return f"{type(model.kind).__name__.lower()} {model.kind.counted(())[1]} {owner}"
