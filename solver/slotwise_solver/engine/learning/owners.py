"""Whose counts are whose. An *owner* is a group, a context in a group, an arm, or a model that arms share."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from slotwise_solver.core.arrays import Ints
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.cells.learners import MOST_ENTRIES, entries, split_learners
from slotwise_solver.core.cells.roster import Cohort
from slotwise_solver.core.models.unknown import CONTEXT_MARK


def counts_key(cohort: Cohort) -> str:
    """Its kind, number of states and owner. The first two name its family."""
    model, group = cohort.model, cohort.model.kind.learns_with
    owner = f"group:{group}" if group else f"arm:{cohort.arm}" if cohort.arm else f"model:{model.key}"
    return f"{type(model.kind).__name__.lower()} {model.kind.counted(())[1]} {owner}"


def family_of(key: str) -> str:
    return key.rpartition(" ")[0]


def owner_of(key: str) -> str:
    return key.rpartition(" ")[2]


def is_group(key: str) -> bool:
    return owner_of(key).startswith("group:")


@dataclass(frozen=True)
class Learners:
    """The models that a cell learns. There are none if they are too large together.

    Attributes:
        cell: The cell, with a cohort for each arm that learns alone.
        cohorts: By `counts_key`, a cohort that has the model.
        numbers: [N], the place of each arm's model in `cohorts`, or -1 for an arm that learns nothing.
    """

    cell: Cell
    cohorts: dict[str, Cohort]
    numbers: Ints

    @classmethod
    def of(cls, cell: Cell) -> Self:
        cell = split_learners(cell)
        keys = [counts_key(cohort) if cohort.model.kind.learns else "" for cohort in cell.cohorts]
        cohorts = {key: cohort for key, cohort in zip(keys, cell.cohorts, strict=True) if key}
        if sum(map(entries, cohorts.values())) > MOST_ENTRIES:
            cohorts = {}
        places = {key: place for place, key in enumerate(cohorts)}
        return cls(cell, cohorts, np.array([places.get(key, -1) for key in keys], np.int64)[cell.cohort_of])

    def named(self, key: str) -> str:
        """The owner in words."""
        kind, _, name = owner_of(key).partition(":")
        if kind == "group" and CONTEXT_MARK not in name:
            return f"group '{name}'"
        return f"arm '{self.cell.ids[np.argmax(self.numbers == list(self.cohorts).index(key))]}'"
