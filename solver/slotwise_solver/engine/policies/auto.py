"""The default policy, which picks another policy for the cell. It idles where serving would do harm.

`_candidates` lists the suitable policies, the most promising first. If there are several, a short simulation
on common random numbers decides, and a later one must win by more than the noise. `lp-update` takes over if
the winner would stay short of the bound however large the cell. Flows are left to the flow rule.
"""

from slotwise_solver.bandits.bound.relaxation import is_affordable
from slotwise_solver.bandits.policies import full_queues
from slotwise_solver.bandits.policies.lagrangian import Lagrangian
from slotwise_solver.bandits.policies.lp_update import LpUpdate
from slotwise_solver.bandits.policies.whittle import Whittle
from slotwise_solver.bandits.policy import Policy
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.models.model import Model, moves_by_itself
from slotwise_solver.core.plan import CohortPlan, Plan
from slotwise_solver.engine.flow_policy import FlowPolicy
from slotwise_solver.engine.policies import trials
from slotwise_solver.engine.policies.myopic import Myopic

_MOST_ARMS_TRIED = 1000
_QUEUE_DISCOUNT = 0.9  # the relaxed problem lets queues drain undisturbed, and so looks too far ahead


class Auto(FlowPolicy):
    name = "auto"
    fills = False
    keeps_deadlines = True

    def scores_without_estimates(self, cell: Cell) -> bool:
        return not cell.has_bandits or (
            cell.spec.guarded and all(model.kind.has_rate for model in cell.models)
        )

    def plan(self, cell: Cell) -> Plan:
        if not cell.has_bandits:
            return super().plan(cell)
        alike = all(cohort.model.solved(_same_on_every_resource) for cohort in cell.cohorts)
        whittle = Whittle().plan(cell) if alike else None
        if full_queues.is_overloaded(cell):
            # A trial is too short to show which queue to give up, but the relaxed problem's prices do.
            candidates: list[Policy] = [Lagrangian()]
            plans = [Lagrangian().plan(cell)]
        else:
            candidates = _candidates(cell, whittle)
            plans = [full_queues.rescued(cell, policy.plan(cell)) for policy in candidates]
        place = trials.best(cell, self, candidates, plans)
        plan = plans[place]
        if trials.wants_lp(cell, self, candidates[place], plan):
            plan = LpUpdate().plan(cell)
        if whittle:  # whichever policy scores, users still learn whether their arms are indexable
            for key, part in plan.cohorts.items():
                plan.cohorts[key] = CohortPlan(part.tables, whittle.cohorts[key].facts | part.facts)
        return plan


def _candidates(cell: Cell, whittle: Plan | None) -> list[Policy]:
    if not is_affordable(cell):
        return [Whittle() if whittle else Myopic(lookahead=True)]
    has_promises = bool(cell.promises or cell.slices)
    # While a channel is being learned its promise's price keeps changing, and the guard does better without.
    learns_channel = any(c.model.kind.learns and not c.model.unknown_rewards for c in cell.cohorts)
    index = Whittle(priced=has_promises and not (learns_channel and cell.spec.guarded))
    if all(cohort.model.solved(moves_by_itself) for cohort in cell.cohorts):
        # No action changes these arms' future, so every candidate would rank them by their present gain.
        return [index if whittle else Lagrangian()]

    ranked: list[Policy] = [Lagrangian()]
    if full_queues.at_risk(cell) and cell.spec.discount > _QUEUE_DISCOUNT:
        ranked.insert(0, Lagrangian(discount=_QUEUE_DISCOUNT))
    if whittle:
        indexable = all(part.facts["indexable"] for part in whittle.cohorts.values())
        room_for_all = len(cell.ids) <= cell.access.capacities.min() and cell.spec.weight_budget is None
        if indexable and room_for_all and not has_promises:
            return [index]  # with room for all, the sign of the index is the optimal policy
        ranked.insert(0 if indexable and cell.spec.weight_budget is None else 1, index)
    has_estimates = any(cohort.model.kind.learns and cohort.model.estimate for cohort in cell.cohorts)
    # A trial compares total reward under fixed models. In these cells it would mislead, or be too slow.
    if (
        has_estimates
        or cell.objective
        or len(cell.ids) > _MOST_ARMS_TRIED
        or (has_promises and not cell.spec.guarded)
    ):
        return ranked[:1]
    return [*ranked, Myopic(lookahead=True)]


def _same_on_every_resource(model: Model) -> bool:
    tables = model.tables()
    parts = (tables.transitions, tables.rewards, tables.penalties)
    return all((part[1:] == part[1]).all() for part in parts if part is not None)
