"""The parts of a slot's reply."""

import numpy as np
from msgspec import Struct

from slotwise_solver.core.arrays import Ints
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.report import UNAVAILABLE, Report
from slotwise_solver.engine.step import Decision

Explanation = dict[str, dict[str, dict[str, float | None]]]


class Assignments(Struct, gc=False):
    """A decision in sparse form, which is small enough to keep for thousands of slots.

    Attributes:
        places: The positions of the served arms, or in a cell with flows of the nonzero grants in [N x H].
        values: The action, or the number of units, at each of those positions.
        levels: [1, N]: in a cell with `choose_level`, the level at which to send to each arm, or -1.
    """

    places: Ints
    values: Ints
    levels: Ints | None

    @classmethod
    def of(cls, cell: Cell, decision: Decision) -> "Assignments":
        table = (decision.actions if decision.grants is None else decision.grants).ravel()
        places = table.nonzero()[0]
        choosing = decision.levels is not None and cell.spec.link and cell.spec.link.choose_level
        return cls(places, table[places], decision.levels if choosing else None)

    def named_levels(self, cell: Cell) -> dict[str, int] | None:
        if self.levels is None:
            return None
        return {
            arm: level for arm, level in zip(cell.ids, self.levels[0].tolist(), strict=True) if level >= 0
        }

    def named(self, cell: Cell) -> tuple[dict[str, str], dict[str, dict[str, int]] | None]:
        """The assignments, and in a cell with flows each served arm's units by resource."""
        ids, names, width = cell.ids, cell.resources, len(cell.resources)
        if not cell.flows:
            arms = cell.id_array[self.places].tolist()
            if width == 1:
                return dict.fromkeys(arms, names[0]), None
            return dict(zip(arms, map(names.__getitem__, (self.values - 1).tolist()), strict=True)), None
        firsts: dict[str, str] = {}
        units: dict[str, dict[str, int]] = {}
        for place, count in zip(self.places.tolist(), self.values.tolist(), strict=True):
            arm, name = ids[place // width], names[place % width]
            if arm in units:
                units[arm][name] = count
            else:
                firsts[arm], units[arm] = name, {name: count}
        return firsts, units


def explanation(cell: Cell, report: Report, decision: Decision) -> Explanation:
    scores, boosts = (
        np.where(np.isfinite(table), table, np.array(None)).tolist()
        for table in (decision.scores[0], decision.boosts[0])
    )
    return {
        cell.ids[n]: {
            "score": dict(zip(cell.resources, scores[n], strict=True)),
            "guard": dict(zip(cell.resources, boosts[n], strict=True)),
        }
        for n in np.flatnonzero(report.states != UNAVAILABLE).tolist()
    }
