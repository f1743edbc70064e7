"""The best that we know for the cell. It leaves capacity idle where serving would do harm.

Rules name the candidates, the likeliest first. Where several remain, a short simulation on common
random numbers decides, and a later candidate wins only by more than the noise.
"""

import numpy as np

from slotwise_solver.base.arrays import Floats, in_units
from slotwise_solver.bound.relaxation import is_affordable
from slotwise_solver.cells.cell import Cell
from slotwise_solver.models.model import Model, moves_by_itself
from slotwise_solver.policies import full_queues
from slotwise_solver.policies.lagrangian import Lagrangian
from slotwise_solver.policies.myopic import Myopic
from slotwise_solver.policies.whittle import Whittle
from slotwise_solver.simulation.simulator import simulate
from slotwise_solver.step.plan import CohortPlan, Plan
from slotwise_solver.step.policy import LivePlan, Policy, with_effects

_MOST_ARMS_TRIED = 1000
_ARMS_IN_FLIGHT = 512  # over all the runs of a trial
_BLOCK, _BLOCKS, _WARM_UP = 250, 4, 2  # slots; blocks that count; blocks before them
_QUEUE_DISCOUNT = 0.9  # the relaxed problem lets queues drain undisturbed, and so looks too far ahead
_MARGIN = 2.0  # standard errors
_SHORTFALL = 0.0005  # the mean violation by which a rival may be worse; more would buy it reward


class Auto(Policy):
    name = "auto"
    fills = False
    serves_flows = indexes_deadlines = True

    def scores_without_estimates(self, cell: Cell) -> bool:
        return cell.spec.guarded and all(cohort.model.kind.has_rate for cohort in cell.cohorts)

    def plan(self, cell: Cell) -> Plan:
        if cell.flows and cell.flows.alone:
            return super().plan(cell)
        alike = all(cohort.model.solved(_same_on_every_resource) for cohort in cell.cohorts)
        whittle = Whittle().plan(cell) if alike else None
        if full_queues.is_overloaded(cell):
            # Which queue to give up shows only over more slots than a trial has; the prices know.
            candidates: list[Policy] = [Lagrangian()]
            plans = [Lagrangian().plan(cell)]
        else:
            candidates = _candidates(cell, whittle)
            plans = [full_queues.rescued(cell, policy.plan(cell)) for policy in candidates]
        plan = plans[_best(cell, candidates, plans)]
        if whittle:  # whichever policy scores, users still learn whether their arms are indexable
            for key, part in plan.cohorts.items():
                plan.cohorts[key] = CohortPlan(part.tables, whittle.cohorts[key].facts | part.facts)
        return plan


def _candidates(cell: Cell, whittle: Plan | None) -> list[Policy]:
    if not is_affordable(cell):
        return [Whittle() if whittle else Myopic(lookahead=True)]
    guaranteed = bool(cell.promises or cell.slices)
    # A price for a channel that is still being learned would move under the guard, which does better alone.
    guessed = any(c.model.kind.learns and not c.model.unknown_rewards for c in cell.cohorts)
    index = Whittle(priced=guaranteed and not (guessed and cell.spec.guarded))
    if all(cohort.model.solved(moves_by_itself) for cohort in cell.cohorts):
        # The present gain is all there is to such arms, and every candidate ranks by it.
        return [index if whittle else Lagrangian()]

    ranked: list[Policy] = [Lagrangian()]
    if full_queues.at_risk(cell) and cell.spec.discount > _QUEUE_DISCOUNT:
        ranked.insert(0, Lagrangian(discount=_QUEUE_DISCOUNT))
    if whittle:
        indexable = all(part.facts["indexable"] for part in whittle.cohorts.values())
        roomy = len(cell.ids) <= cell.access.capacities.min() and cell.spec.weight_budget is None
        if indexable and roomy and not guaranteed:
            return [index]  # with room for all, the sign of the index is the optimal policy
        ranked.insert(0 if indexable and cell.spec.weight_budget is None else 1, index)
    redrawn = any(cohort.model.kind.learns and cohort.model.estimate for cohort in cell.cohorts)
    # A trial compares rewards, which are not all that such an objective is about.
    if (
        redrawn
        or cell.objective
        or len(cell.ids) > _MOST_ARMS_TRIED
        or (guaranteed and not cell.spec.guarded)
    ):
        return ranked[:1]
    return [*ranked, Myopic(lookahead=True)]


def _same_on_every_resource(model: Model) -> bool:
    tables = model.tables()
    parts = (tables.transitions, tables.rewards, tables.penalties)
    return all((part[1:] == part[1]).all() for part in parts if part is not None)


def _distinct(cell: Cell, plans: list[Plan]) -> list[int]:
    """The places of the plans that decide differently from all before them, as far as that is plain."""
    sums_matter = len(cell.resources) > 1 or cell.spec.weight_budget is not None
    if len(plans) == 1 or sums_matter or cell.promises or cell.slices or cell.states.hidden:
        return list(range(len(plans)))
    firsts: dict[bytes, int] = {}
    for place, plan in enumerate(plans):
        scores = np.append(cell.stack(plan.cohorts[cohort.key].tables["index"] for cohort in cell.cohorts), 0)
        ranks = np.unique(in_units(scores, 256 * cell.payoffs.unit), return_inverse=True)[1]
        firsts.setdefault(ranks.tobytes(), place)
    return list(firsts.values())


def _best(cell: Cell, candidates: list[Policy], plans: list[Plan]) -> int:
    rivals = _distinct(cell, plans)[1:]
    if not rivals:
        return 0
    best, (earned, short) = 0, _trial(cell, candidates[0], plans[0])
    for place in rivals:
        rival, rival_short = _trial(cell, candidates[place], plans[place])
        lead = (rival - earned) / cell.payoffs.unit
        if (
            rival_short <= short + _SHORTFALL
            and lead.mean() > _MARGIN * lead.std(ddof=1) / np.sqrt(lead.size) + 1e-9
        ):
            best, earned, short = place, rival, rival_short
    return best


def _trial(cell: Cell, policy: Policy, plan: Plan) -> tuple[Floats, float]:
    """The mean reward in each block of each run, and the arms' mean violation."""
    runs = int(np.clip(_ARMS_IN_FLIGHT // len(cell.ids), 2, 32))
    live = LivePlan.of(cell, with_effects(cell, plan), policy, Auto())
    found = simulate(live, slots=(_WARM_UP + _BLOCKS) * _BLOCK, runs=runs, seed=cell.spec.seed)
    return found.rewards.reshape(runs, -1, _BLOCK).mean(axis=2)[:, _WARM_UP:], float(
        found.means.violation.mean()
    )
