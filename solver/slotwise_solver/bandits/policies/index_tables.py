"""Turning computed indices, and the verdict on their indexability, into a `CohortPlan` and warnings."""

from typing import Any

import numpy as np

from slotwise_solver.bandits.indices.result import IndexResult
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.models.model import Model
from slotwise_solver.core.plan import CohortPlan, Plan


def index_part(model: Model, result: IndexResult, **facts: Any) -> CohortPlan:
    # The sign decides whether `auto` serves at all, so rounding errors around 0 are set to 0.
    indices = np.where(np.abs(result.indices) < 1e-13 * np.ptp(model.rewards), 0.0, result.indices)
    verdict = {"indexable": result.indexable, "verdict": result.verdict, "index_discount": result.discount}
    table = np.broadcast_to(indices.reshape(len(indices), -1)[: model.size], model.lookahead.shape)
    return CohortPlan({"index": table}, verdict | facts)


def index_warnings(cell: Cell, plan: Plan) -> list[str]:
    """Warnings for arms that are not indexable, or whose indices needed another discount."""
    warnings = []
    for place, cohort in enumerate(cell.cohorts):
        facts, arm = plan.cohorts[cohort.key].facts, cell.example(place)
        if facts["index_discount"] != cell.spec.discount:
            what = "multichain" if facts["verdict"] == "multichain" else "nearly multichain"
            warnings.append(
                f"arm '{arm}' is {what}, so its indices are for discount {facts['index_discount']}"
            )
        elif not facts["indexable"]:
            warnings.append(
                f"arm '{arm}' is non-indexable; its indices are the last prices at which it is served"
            )
    return warnings
