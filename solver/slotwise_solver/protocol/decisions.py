"""The parts of a slot's reply."""

from itertools import accumulate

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
        if decision.granted is None:
            places = decision.actions[0].nonzero()[0]
            return cls(places, decision.actions[0][places], None)
        choosing = cell.spec.link and cell.spec.link.choose_level
        return cls(decision.granted[0], decision.granted[1], decision.levels if choosing else None)

    def units(self, cell: Cell) -> Ints:
        """[N, H]: each arm's units of each resource."""
        units = np.zeros((len(cell.ids), len(cell.resources)), np.int64)
        if cell.flows:
            units.put(self.places, self.values)
        else:
            units[self.places, self.values - 1] = 1
        return units

    def runs(self, cell: Cell) -> dict[str, list[int]] | None:
        """Each served user's first unit and its number of units, if the cell's grants are runs.

        In a resource, a run that comes from below lies at the start, and one that goes on upward at the end.
        """
        if not cell.spec.has_runs:
            return None
        width, by_user = len(cell.resources), dict[int, dict[int, int]]()
        for place, value in zip(self.places.tolist(), self.values.tolist(), strict=True):
            n, h, count = (*divmod(place, width), value) if cell.flows else (place, value - 1, 1)
            own = by_user.setdefault(cell.users.first.item(n), {})
            own[h] = own.get(h, 0) + count
        edges, end, runs = [0, *accumulate(cell.spec.capacities.values())], 0, {}
        for user, own in sorted(by_user.items(), key=lambda item: (min(item[1]), max(item[1]))):
            h = min(own)
            start = edges[h + 1] - own[h] if len(own) > 1 else max(end, edges[h])
            runs[cell.user_names[user]], end = [start, sum(own.values())], start + sum(own.values())
        return runs

    def named_levels(self, cell: Cell) -> dict[str, int] | None:
        if self.levels is None:
            return None
        levels = self.levels[0]
        served = (levels >= 0).nonzero()[0]
        return dict(zip(map(cell.ids.__getitem__, served.tolist()), levels[served].tolist(), strict=True))

    def assignments(self, cell: Cell) -> dict[str, str]:
        """Each served arm's first resource."""
        ids, names, width = cell.ids, cell.resources, len(cell.resources)
        if cell.flows:
            firsts: dict[str, str] = {}
            for place in self.places.tolist():
                firsts.setdefault(ids[place // width], names[place % width])
            return firsts
        arms = cell.id_array[self.places].tolist()
        if width == 1:
            return dict.fromkeys(arms, names[0])
        return dict(zip(arms, map(names.__getitem__, (self.values - 1).tolist()), strict=True))

    def grants(self, cell: Cell) -> dict[str, dict[str, int]] | None:
        """In a cell with flows, each served arm's units by resource."""
        if not cell.flows:
            return None
        ids, names, width, grants = cell.ids, cell.resources, len(cell.resources), dict[str, dict[str, int]]()
        for place, count in zip(self.places.tolist(), self.values.tolist(), strict=True):
            grants.setdefault(ids[place // width], {})[names[place % width]] = count
        return grants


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
