"""The parts of a slot's reply."""

import numpy as np

from slotwise_solver.cells.cell import Cell
from slotwise_solver.step.decision import Decision
from slotwise_solver.step.memory import UNAVAILABLE, Report

Explanation = dict[str, dict[str, dict[str, float | None]]]


def assignments(cell: Cell, decision: Decision) -> dict[str, str]:
    served = decision.actions.nonzero()[0]
    arms = cell.id_array[served].tolist()
    if len(cell.resources) == 1:
        return dict.fromkeys(arms, cell.resources[0])
    resources = map(cell.resources.__getitem__, (decision.actions[served] - 1).tolist())
    return dict(zip(arms, resources, strict=True))


def explanation(cell: Cell, report: Report, decision: Decision) -> Explanation:
    scores, boosts = (
        np.where(np.isfinite(table), table, np.array(None)).tolist()
        for table in (decision.scores, decision.boosts)
    )
    return {
        cell.ids[n]: {
            "score": dict(zip(cell.resources, scores[n], strict=True)),
            "guard": dict(zip(cell.resources, boosts[n], strict=True)),
        }
        for n in np.flatnonzero(report.states != UNAVAILABLE).tolist()
    }


def grants(cell: Cell, decision: Decision) -> dict[str, dict[str, int]] | None:
    """Each served arm's units by resource; None in a cell without flows."""
    if decision.grants is None:
        return None
    units: dict[str, dict[str, int]] = {}
    arms, resources = decision.grants.nonzero()
    for n, h, count in zip(
        arms.tolist(), resources.tolist(), decision.grants[arms, resources].tolist(), strict=True
    ):
        units.setdefault(cell.ids[n], {})[cell.resources[h]] = count
    return units
