"""A cell's cohorts for learning: an arm that learns alone gets its own cohort, and models get estimates."""

from collections.abc import Mapping
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.cells.roster import Cohort
from slotwise_solver.core.models.kind import Estimate
from slotwise_solver.core.models.model import Model

MOST_ENTRIES = 10**8
"""The most entries of transition tables, summed over all the models that a cell learns."""

_MOST_WATCHED = 256  # arms; if more are `only_watched`, each cohort of them shares one model
_MOST_APART = 10_000  # arms with a cohort of their own

# The results of `split_learners`, which every new plan needs while a slot waits. A cell that is not split is
# left out: it would be its own value here, and so never be freed.
_set_apart: WeakKeyDictionary[Cell, Cell] = WeakKeyDictionary()


def only_watched(cohort: Cohort) -> bool:
    """Whether it learns a model that no action affects. Such an estimate hardly changes a decision."""
    return cohort.model.kind.learns and cohort.model.kind.counted(cohort.model.resources)[0] == 1


def learns_alone(cohort: Cohort) -> bool:
    """Whether each of its arms should learn its own model, and has not been split off yet."""
    return cohort.model.kind.learns and not cohort.model.kind.learns_with and not cohort.arm


def entries(cohort: Cohort) -> int:
    actions, size = cohort.model.kind.counted(cohort.model.resources)
    return actions * size**2


def split_learners(cell: Cell) -> Cell:
    """The cell with one cohort for each arm that learns alone, or unchanged if those are too many."""
    if cell in _set_apart:
        return _set_apart[cell]
    alone = np.array([learns_alone(cohort) for cohort in cell.cohorts], bool)
    watched = np.array([only_watched(cohort) for cohort in cell.cohorts], bool)
    if cell.counts[watched].sum() > _MOST_WATCHED:
        alone &= ~watched
    needed = sum(cell.counts[place] * entries(cell.cohorts[place]) for place in np.flatnonzero(alone))
    if not 0 < cell.counts[alone].sum() <= _MOST_APART or needed > MOST_ENTRIES:
        return cell
    places: dict[tuple[int, str], int] = {}
    members = zip(cell.cohort_of.tolist(), cell.ids, strict=True)
    cohort_of = [
        places.setdefault((place, arm if alone[place] else ""), len(places)) for place, arm in members
    ]
    cohorts = [replace(cell.cohorts[place], arm=arm) if arm else cell.cohorts[place] for place, arm in places]
    return _set_apart.setdefault(cell, Cell(cell.spec, cell.ids, cohorts, np.array(cohort_of)))


def fitted(cell: Cell, estimates: Mapping[str, Estimate]) -> Cell:
    """The cell with these estimates, keyed by cohort, filled into its models."""

    def fit(cohort: Cohort) -> Cohort:
        model = Model(cohort.model.kind, cell.resources, cohort.model.key, estimates[cohort.key])
        return replace(cohort, model=model)

    if not estimates:
        return cell
    return replace(cell, cohorts=[fit(c) if c.key in estimates else c for c in cell.cohorts])
