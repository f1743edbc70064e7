"""Who is in a cell: its arms in order, and the cohorts that they fall into."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from slotwise_solver.base.arrays import Floats, Ints
from slotwise_solver.cells.guarantee import Guarantee
from slotwise_solver.cells.specs import CellSpec, Terms
from slotwise_solver.models.model import Model


@dataclass(frozen=True)
class Cohort:
    """Arms that differ only in their ids. They share one table in the plan.

    Attributes:
        arm: The id of its only arm, for one that was set apart to learn a model of its own.
    """

    model: Model
    terms: Terms
    arm: str = ""

    @cached_property
    def key(self) -> str:
        return f"{self.model.key} {self.terms.model_dump_json(exclude_defaults=True)}{self.arm}"

    @cached_property
    def guarantee(self) -> Guarantee | None:
        return Guarantee.of(self.model, self.terms)

    @property
    def priced(self) -> Guarantee | None:
        """Its guarantee, if that has a table of penalties for a planner to put a price on."""
        return self.guarantee if self.guarantee and self.guarantee.penalties is not None else None

    @property
    def penalties(self) -> Floats | None:
        """The model's. Where only reports tell of them, an arm that is not served has none by default."""
        if self.guarantee and not self.priced:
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
    def learns(self) -> bool:
        return any(cohort.model.kind.learns for cohort in self.cohorts)

    @cached_property
    def id_array(self) -> NDArray[np.object_]:
        return np.array(self.ids, object)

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
        """By arm id, in order."""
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

    def per_arm(self, value: Callable[[Cohort], float]) -> Floats:
        """[N] from a number for each cohort."""
        return np.array([value(cohort) for cohort in self.cohorts], np.float64)[self.cohort_of]

    def stack(self, tables: Iterable[Floats], *, passive: bool = False) -> Floats:
        """[rows, H], or [rows, 1 + H] with the `passive` action, from a table for each cohort."""
        return np.ascontiguousarray(np.concatenate([np.empty((0, len(self.resources) + passive)), *tables]))
