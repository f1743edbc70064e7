"""Keep counts for every model that a cell has to learn, and turn them into models to plan with.

Arms of a group share their counts. Old counts decay exponentially, and are dropped at once when the model is
found to have changed. Each plan uses a draw from the posterior (Thompson sampling), so it explores.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import chain, compress
from operator import add
from typing import Self

import numpy as np

from slotwise_solver.core.arrays import Bools, Floats
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.cells.learners import fitted, learns_alone, only_watched, split_learners
from slotwise_solver.core.cells.roster import Cohort
from slotwise_solver.core.history import Logged
from slotwise_solver.core.memory import Memory
from slotwise_solver.core.models.counts import Counts, Evidence
from slotwise_solver.core.models.kind import Estimate, Posterior
from slotwise_solver.core.models.mean_rewards import success_size
from slotwise_solver.core.models.model import Model
from slotwise_solver.core.models.posterior import Chance
from slotwise_solver.core.models.transitions import Fresh, Transitions
from slotwise_solver.core.plan import CohortPlan, Plan
from slotwise_solver.engine.learning import contexts, drift, outliers
from slotwise_solver.engine.learning.log import ack_pairs, transitions
from slotwise_solver.engine.learning.outliers import Outlier
from slotwise_solver.engine.learning.owners import Learners, counts_key, family_of, is_group
from slotwise_solver.engine.plans import make_plan, policy_of

_HALF_LIFE = 3000  # slots
_ROWS_AT_ONCE = 2**18  # transitions counted in one pass; they take far more memory than the log does
_DRIFT_SHOWN = 2000  # the slots for which the warning of a drift stays
_MOST_ABSENT, _ABSENT_ENTRIES = (
    1024,
    2**21,
)  # the groups and contexts that are kept without arms; their numbers


@dataclass(frozen=True)
class Knowledge:
    """All that a cell has learned.

    Attributes:
        counts: The observations of each learned model, by `counts_key`. A group's outlast its arms.
        resources: The resources that the counts' actions refer to.
        rounds: How many batches were counted, which seeds the next draw.
        networks: The checkpoint of a deep policy.
        prices: By resource, the online prices at which the last plan read those networks.
        steady: The slots since learning began, or since the last drift.
        due: The slots until the next plan. It is 0 or less once one is due.
        drifted: What the last drift was, in words; empty before the first.
        evidence: The state of `drift.watch`.
        held: The outliers that wait to be confirmed.
        fresh: The transitions since the last plan, for sampled replay. They are not stored.
    """

    counts: dict[str, Counts] = field(default_factory=dict)
    resources: tuple[str, ...] = ()
    rounds: int = 0
    networks: bytes = b""
    prices: dict[str, float] | None = None
    steady: int = 0
    due: int = 0
    drifted: str = ""
    evidence: dict[str, Floats] = field(default_factory=dict)
    held: list[Outlier] = field(default_factory=list)
    fresh: Fresh = field(default_factory=Fresh)

    def absorb(self, cell: Cell, slots: Sequence[Logged], imported: Transitions) -> Self:
        """Count newly logged slots and imported transitions. `slots` may start with the last one counted."""
        learners, elapsed = Learners.of(cell), max(len(slots) - 1, 0)
        cell, fading = learners.cell, 0.5 ** (elapsed / _HALF_LIFE)
        olds = {
            key: self._counts(key, c, cell.resources).faded(fading) for key, c in learners.cohorts.items()
        }
        news = {key: Counts.empty(*old.shape) for key, old in olds.items()}
        replays, fresh = policy_of(cell.spec).replays_log, self.fresh
        held = outliers.aged(self.held, elapsed) if cell.resources == self.resources else []

        hidden, step = cell.states.is_hidden, max(_ROWS_AT_ONCE // max(len(cell.ids), 1), 1)
        shown = ((learners.numbers >= 0) | replays) & ~hidden
        parts = (transitions(slots[start : start + step + 1], shown) for start in range(0, len(slots), step))
        acks = ack_pairs(slots, (learners.numbers >= 0) & hidden)
        for seen in filter(len, chain([imported[shown[imported.arm]]], parts, [acks])):
            so_far = {key: old + news[key] if len(news[key].places) else old for key, old in olds.items()}
            seen, held, released = outliers.screen(learners, so_far, seen, held)
            for outlier in released:
                olds[outlier.key] = outliers.with_value(olds[outlier.key], outlier)
            news |= {key: news[key] + counts for key, counts in _counted(learners, news, seen)}
            if replays:
                fresh = fresh.extended([cohort.key for cohort in cell.cohorts], cell.cohort_of, seen)

        ordered = {key for key, c in learners.cohorts.items() if c.model.kind.state_features() is None}
        evidence, changed = drift.watch(self.evidence, olds, news, ordered)
        olds |= {key: drift.without(olds[key], quantities) for key, quantities in changed.items()}
        after = replace(
            self,
            counts={key: olds[key] + new for key, new in news.items()} | self._absent(learners, fading),
            resources=cell.resources,
            rounds=self.rounds + 1,
            steady=self.steady + elapsed,
            due=self.due - elapsed,
            evidence=evidence,
            held=held,
            fresh=replace(fresh, slots=fresh.slots + elapsed),
        )
        return after._after_drift(learners, changed)

    def _counts(self, key: str, cohort: Cohort, resources: tuple[str, ...]) -> Counts:
        shape = cohort.model.kind.counted(resources)
        if key not in self.counts:
            return Counts.empty(*shape)
        by_resource = shape != cohort.model.kind.counted((*resources, "another"))
        return self._for_resources(key, resources) if by_resource else self.counts[key]

    def _for_resources(self, key: str, resources: tuple[str, ...]) -> Counts:
        """The counts of a model whose actions are the resources, which they follow by name."""
        sources = [self.resources.index(r) + 1 if r in self.resources else None for r in resources]
        return (
            self.counts[key] if resources == self.resources else self.counts[key].with_actions([0, *sources])
        )

    def _absent(self, learners: Learners, fading: float) -> dict[str, Counts]:
        """The counts of the groups and contexts that have no arm now. Those with the most data are kept."""
        keys = [key for key in self.counts if is_group(key) and key not in learners.cohorts]
        left = [(key, self._for_resources(key, learners.cell.resources).faded(fading)) for key in keys]
        left = sorted((pair for pair in left if len(pair[1].places)), key=lambda pair: -pair[1].weights.sum())
        sizes = np.cumsum([counts.places.size + counts.moments.size for _, counts in left[:_MOST_ABSENT]])
        return dict(compress(left, sizes <= _ABSENT_ENTRIES))

    def _after_drift(self, learners: Learners, changed: Mapping[str, Bools]) -> Self:
        """A change in a channel that no action affects is no news, and hardly changes a decision."""
        if not (keys := [key for key in changed if not only_watched(learners.cohorts[key])]):
            return self
        what = " and ".join(compress(drift.QUANTITIES, np.any([changed[key] for key in keys], axis=0)))
        whose = learners.named(keys[0]) + f" and {len(keys) - 1:,} more" * (len(keys) > 1)
        # The networks would go on replaying the old world.
        outdated = frozenset(
            c.key for c in learners.cell.cohorts if c.model.kind.learns and counts_key(c) in changed
        )
        fresh = replace(self.fresh, outdated=self.fresh.outdated | outdated)
        return replace(self, steady=0, due=0, drifted=f"the {what} of {whose}", fresh=fresh)

    def warnings(self) -> list[str]:
        told = (
            f"drift: {self.drifted} changed, and what was learned of them before is forgotten; "
            f"this was found {self.steady:,} slots ago"
        )
        return [told] * bool(self.drifted and self.steady < _DRIFT_SHOWN) + [*outliers.warnings(self.held)]

    def posteriors(self, cell: Cell) -> dict[str, Posterior]:
        """The posterior of each of the cell's models that has data, by `counts_key`."""
        cohorts, counts = Learners.of(cell).cohorts, contexts.pooled(self.counts)
        families, held = defaultdict[str, list[str]](list), defaultdict[str, list[Outlier]](list)
        for key in self.counts:
            families[family_of(key)].append(key)
        for outlier in self.held:
            held[outlier.key].append(outlier)
        found = {}
        for keys in families.values():
            family = reduce(add, (self.counts[key] for key in keys))
            sizes = np.array([success_size(self.counts[key].moments[0], family.span[0, 0]) for key in keys])
            # A model whose rewards have not varied yet takes the mean size of those that have.
            sizes = np.where(sizes > 0, sizes, sizes.sum(axis=0) / np.maximum((sizes > 0).sum(axis=0), 1))
            for key, successes in compress(zip(keys, sizes, strict=True), map(cohorts.__contains__, keys)):
                hopes = outliers.hopes(self.counts[key], family, held[key])
                found[key] = cohorts[key].model.kind.posterior(
                    Evidence(counts[key], family, successes, hopes)
                )
        return {key: posterior for key, posterior in found.items() if posterior}

    def plan(
        self,
        cell: Cell,
        memory: Memory,
        updates: int | None = None,
        posteriors: Mapping[str, Posterior] | None = None,
    ) -> tuple[Plan, Self]:
        """A plan that is made from new estimates and carries them, and the knowledge after any training."""
        cell, policy = split_learners(cell), policy_of(cell.spec)
        # Deep policies get the posterior mean, and explore in random slots. Their networks would lag behind
        # a new draw in each round, and absorb its optimism without trying the action that would refute it.
        random = None if policy.round_updates else np.random.default_rng((cell.spec.seed, self.rounds, 1))
        estimates = drawn(cell, self.posteriors(cell) if posteriors is None else posteriors, random)
        learned, cell = bool(Learners.of(cell).cohorts), fitted(cell, estimates)
        plan = policy.refresh(cell, make_plan(cell), memory)
        online = policy.online_prices(cell, memory)
        prices = self.prices if online is None else dict(zip(cell.resources, online[0].tolist(), strict=True))
        if online is None and prices and policy.round_updates and prices.keys() == set(cell.resources):
            plan = replace(
                plan, prices=prices
            )  # The networks came from another cell, so start at its prices.
        plan, networks = policy.train(cell, plan, memory, self.networks, updates, self.fresh)
        for key, estimate in estimates.items():
            part = plan.cohorts[key]
            whole = policy.needs_transitions and "values" in part.facts
            kept = {name: t.tolist() for name, t in estimate.items() if whole or name != "transitions"}
            plan.cohorts[key] = CohortPlan(part.tables, part.facts | {"estimate": kept})
        pooled = any(learns_alone(cohort) and not only_watched(cohort) for cohort in cell.cohorts)
        if cell.learns and (pooled or not learned):
            effect = "arms with equal models share one" if learned else "none is learned"
            plan.warnings.insert(0, f"the models to learn are too many or too large, so {effect}; use groups")
        return plan, replace(self, networks=networks, prices=prices if networks else None, fresh=Fresh())

    def settled(self, cell: Cell) -> Cell:
        """The cell with its point estimates as known models, for those that have any data."""
        known, cell = self.absorb(cell, [], Transitions.join([])), split_learners(cell)
        estimates = drawn(cell, known.posteriors(cell), None)

        def settle(cohort: Cohort) -> Cohort:
            kind = cohort.model.kind.settled(estimates[cohort.key])
            return replace(cohort, model=Model(kind, cell.resources, cohort.model.key))

        return replace(cell, cohorts=[settle(c) if c.key in estimates else c for c in cell.cohorts])


def drawn(cell: Cell, posteriors: Mapping[str, Posterior], random: Chance) -> dict[str, Estimate]:
    """One draw from each posterior, by cohort key. The cell's learners must have been split."""
    draws = {key: posterior(random) for key, posterior in posteriors.items()}
    learners = (cohort for cohort in cell.cohorts if cohort.model.kind.learns)
    return {cohort.key: draws[key] for cohort in learners if (key := counts_key(cohort)) in draws}


def _counted(
    learners: Learners, like: Mapping[str, Counts], seen: Transitions
) -> Iterable[tuple[str, Counts]]:
    """The counts of `seen` for each model that has any, in the shapes of `like`."""
    keys, owners = list(learners.cohorts), learners.numbers[seen.arm]
    if len(keys) != 1 or (owners < 0).any():
        order = np.argsort(owners, kind="stable")
        seen, owners = seen[order], owners[order]
    ends = np.searchsorted(owners, np.arange(len(keys) + 1))
    for number in np.flatnonzero(np.diff(ends)).tolist():
        own, empty = seen[ends[number] : ends[number + 1]], like[keys[number]]
        yield (
            keys[number],
            empty.count_only(own if empty.shape[0] > 1 else replace(own, action=0 * own.action)),
        )
