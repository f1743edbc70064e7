"""Each queue uses only its most reliable resources, ranked by a closed-form Whittle index.

The baseline of Zamir and Hou 2024, equation 29, after Ansell et al. With p the best success probability:

    index(length) = (3 arrival - p) / (p - arrival) + 2 p length.
"""

import numpy as np

from slotwise_solver.bandits.policy import Policy, PolicyPlan
from slotwise_solver.core.arrays import Floats
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.cells.roster import Cohort
from slotwise_solver.core.context import SlotContext
from slotwise_solver.core.models.kind import success_by_action
from slotwise_solver.core.models.queue import Queue


class BestChannel(Policy):
    name = "best-channel"

    def objection(self, cell: Cell) -> str | None:
        for place, cohort in enumerate(cell.cohorts):
            queue = cohort.model.kind
            if not isinstance(queue, Queue) or _success(cohort, queue).max() <= queue.arrival:
                return f"arm '{cell.example(place)}' is not a queue that its best resource can keep up with"
        return None

    def quick_tables(self, cohort: Cohort) -> dict[str, Floats]:
        queue = cohort.model.kind
        assert isinstance(queue, Queue)
        success, lengths = _success(cohort, queue), np.arange(cohort.model.size)[:, None]
        best = success.max()
        index = (3 * queue.arrival - best) / (best - queue.arrival) + 2 * best * lengths
        return {"index": index * (success == best), "best": np.ones_like(index) * (success == best)}

    def score(self, plan: PolicyPlan, context: SlotContext) -> Floats:
        return np.where(context.read(plan.tables["best"]) > 0, super().score(plan, context), -np.inf)


def _success(cohort: Cohort, queue: Queue) -> Floats:
    """[H]; 0 on a barred resource."""
    resources = cohort.model.resources
    allowed = [name not in cohort.terms.barred for name in resources]
    return success_by_action(queue.success, resources)[1:] * allowed
