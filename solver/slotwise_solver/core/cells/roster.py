"""Who is in a cell: its arms in order, and the cohorts that they fall into."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from slotwise_solver.core.arrays import Floats, Ints
from slotwise_solver.core.cells.arm_specs import Terms
from slotwise_solver.core.cells.guarantee import Guarantee
from slotwise_solver.core.cells.specs import CellSpec
from slotwise_solver.core.models.model import Model
from slotwise_solver.core.promises import PROMISES
from slotwise_solver.core.promises.promise import Quantity

_FEWEST_SLOTS = 200  # The fewest slots that count as a second, so that means have enough samples.


@dataclass(frozen=True)
class Cohort:
    """Arms that differ only in their ids. They share one table in the plan.

    Attributes:
        arm: The id of its only arm, if that arm was split off to learn its own model; else empty.
        record: The settings for which its `ArmTerms` were last made, and their bytes.
    """

    model: Model
    terms: Terms
    arm: str = ""
    record: list[Any] = field(default_factory=lambda: [None, b""], init=False, repr=False, compare=False)

    @cached_property
    def key(self) -> str:
        return f"{self.model.key} {self.terms.model_dump_json(exclude_defaults=True)}{self.arm}"

    @cached_property
    def promised(self) -> dict[str, float]:
        return self.terms.promised

    @cached_property
    def guarantees(self) -> list[Guarantee]:
        """Its promises as constraints for the planners, except those that its model has no table for."""
        found = (Guarantee.of(PROMISES[name], self.model, value) for name, value in self.promised.items())
        return [guarantee for guarantee in found if guarantee]

    @property
    def main_guarantee(self) -> Guarantee | None:
        """The first guarantee on a mean, for planners that price only one. The guard keeps `max_wait`."""
        return next((g for g in self.guarantees if g.promise.quantity != Quantity.WAIT), None)

    @cached_property
    def penalised(self) -> bool:
        """Whether it has a promise about its penalties."""
        return any(PROMISES[name].quantity == Quantity.PENALTY for name in self.promised)

    @property
    def penalties(self) -> Floats | None:
        """[S, 1 + H] from the model. If penalties are only reported, they are 0 when idle, else NaN."""
        if self.penalised and self.model.penalties is None:
            return np.where(np.arange(self.model.rewards.shape[1]) > 0, np.nan, 0 * self.model.rewards)
        return self.model.penalties


@dataclass(frozen=True, eq=False)
class Roster:
    """N arms on H resources. The cohorts' tables are laid end to end, and a *row* is one state of one cohort.

    Attributes:
        cohort_of: [N], each arm's place in `cohorts`.
    """

    spec: CellSpec
    ids: list[str]
    cohorts: list[Cohort]
    cohort_of: Ints

    @cached_property
    def resources(self) -> tuple[str, ...]:
        return tuple(self.spec.capacities)

    @cached_property
    def slot_ms(self) -> float:
        return float(self.spec.slot_ms or 1)

    @cached_property
    def second(self) -> float:
        """The number of slots that count as one second in running means and token buckets."""
        return float(max(1000 / self.slot_ms, _FEWEST_SLOTS))

    @cached_property
    def most_units(self) -> int:
        """The most units that a slot can use. Without flows, each unit takes one of `max_grants`."""
        total, grants = self.spec.total_capacity, self.spec.max_grants
        return total if not grants or any(model.kind.is_flow for model in self.models) else min(total, grants)

    @cached_property
    def learns(self) -> bool:
        return any(model.kind.learns for model in self.models)

    @cached_property
    def models(self) -> dict[Model, Cohort]:
        """The distinct models, each with one of its cohorts."""
        return {cohort.model: cohort for cohort in self.cohorts}

    @cached_property
    def id_array(self) -> NDArray[np.object_]:
        return np.array(self.ids, object)

    @cached_property
    def assignment_texts(self) -> NDArray[np.bytes_]:
        """[N]: the JSON `,"arm":"first resource"` for each arm, for replies. Names need no escaping."""
        return np.array([f',"{arm}":"{self.resources[0]}"'.encode() for arm in self.ids], np.bytes_)

    @cached_property
    def user_names(self) -> list[str]:
        """[N]: each arm's `user`, or its id if it has none. That is "arm/ID" if a user has the same name."""
        users = [self.cohorts[k].terms.user for k in self.cohort_of.tolist()]
        taken = set(users)
        return [
            user or (f"arm/{id}" if id in taken else id) for user, id in zip(users, self.ids, strict=True)
        ]

    @cached_property
    def position(self) -> dict[str, int]:
        """Each arm's place in the roster."""
        return dict(zip(self.ids, range(len(self.ids)), strict=True))

    @cached_property
    def counts(self) -> Ints:
        """[cohorts]: how many arms each has."""
        return np.bincount(self.cohort_of, minlength=len(self.cohorts))

    @property
    def members(self) -> dict[str, Cohort]:
        """Each arm's cohort by its id, in roster order."""
        return dict(zip(self.ids, map(self.cohorts.__getitem__, self.cohort_of.tolist()), strict=True))

    def example(self, cohort: int) -> str:
        """The id of a cohort's first arm."""
        return self.ids[int(self._first_members[cohort])]

    @cached_property
    def _first_members(self) -> Ints:
        return np.unique(self.cohort_of, return_index=True)[1]

    def allows(self, cohort: Cohort) -> list[bool]:
        """[H]: the resources that can serve the cohort's arms."""
        fits = self.spec.weight_budget is None or cohort.terms.weight <= self.spec.weight_budget
        return [fits and name not in cohort.terms.barred for name in self.resources]

    def units(self, cohort: Cohort) -> int:
        """The units per slot that make a share of 1: all the cell's for a flow, and 1 for other arms."""
        return max(self.spec.total_capacity, 1) if cohort.model.kind.is_flow else 1

    def rewards(self, cohort: Cohort) -> Floats:
        """[S, 1 + H]: the cohort's rewards. For a flow they are the Mbit/s that one unit carries."""
        return cohort.model.rewards / self.slot_ms if cohort.model.kind.is_flow else cohort.model.rewards

    def window(self, cohort: Cohort) -> float:
        """The slots over which rates and promises count. The default is 1 s for flows, else infinity."""
        return self.spec.window or (self.second if cohort.model.kind.is_flow else np.inf)

    def fairness(self, cohort: Cohort) -> float:
        """The cohort's alpha: the cell's `fairness`, by default 1 for flows. It is 0 without a rate."""
        kind = cohort.model.kind
        return kind.has_rate * (float(kind.is_flow) if self.spec.fairness is None else self.spec.fairness)

    def per_arm(self, value: Callable[[Cohort], float | None]) -> Floats:
        """[N] from a number for each cohort, with NaN for None."""
        return np.array([value(cohort) for cohort in self.cohorts], np.float64)[self.cohort_of]

    def stack(self, tables: Iterable[Floats], *, passive: bool = False) -> Floats:
        """[rows, H], or [rows, 1 + H] with the `passive` action, from a table for each cohort."""
        return np.ascontiguousarray(np.concatenate([np.empty((0, len(self.resources) + passive)), *tables]))

    def by_model(
        self, table: Callable[[Cohort], NDArray[Any]], *shape: int, dtype: type = float
    ) -> NDArray[Any]:
        """[rows, *shape], from a table that is the same for all the cohorts of a model."""
        tables = {model: table(cohort).astype(dtype).tobytes() for model, cohort in self.models.items()}
        rows = bytearray().join([tables[cohort.model] for cohort in self.cohorts])
        return np.frombuffer(rows, dtype).reshape(-1, *shape)
