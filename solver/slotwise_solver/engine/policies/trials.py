"""The short simulations by which `auto` chooses, on common random numbers from the cell's seed."""

from typing import NamedTuple

import numpy as np

from slotwise_solver.bandits.bound import horizon
from slotwise_solver.bandits.bound.relaxation import is_affordable, relax
from slotwise_solver.bandits.guard.penalties import with_effects
from slotwise_solver.bandits.policies.lp_update import LpUpdate
from slotwise_solver.bandits.policy import Policy
from slotwise_solver.core.arrays import Floats, in_units
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.models.model import moves_by_itself
from slotwise_solver.core.plan import Plan
from slotwise_solver.engine.live_plan import LivePlan
from slotwise_solver.engine.simulation.simulator import simulate

_ARMS_IN_FLIGHT = 512  # arms x runs in a trial, which has from 2 to 32 runs
_BLOCK, _BLOCKS, _WARM_UP = 250, 4, 2  # slots in a block; measured blocks; warm-up blocks
_MARGIN = 2.0  # the standard errors by which a rival must lead
_SHORTFALL = 0.0005  # how much more mean violation a rival may have; breaking promises would buy it reward

_LP_BLOCK, _LP_VARIABLES, _LP_COEFFICIENTS = 100, 5000, 60_000  # so that a slot takes some ms at most
_FEWEST_ARMS, _FEWEST_ALIKE = 10, 4  # `lp-update` is tried from this many arms in all, and per cohort
_CROWD = (1000, 4000)  # the fewest and most arms in the scaled cell that shows the index policy's gap
_STALLED, _WORTH_AN_LP = 0.01, 0.005  # fractions of the bound: that gap, and the lead that the LP needs


class _Trial(NamedTuple):
    """The mean reward in each block of each run, and the arms' mean violation."""

    earned: Floats
    short: float

    def beats(self, other: "_Trial", errors: float, least: float) -> bool:
        lead = self.earned - other.earned
        noise = errors * lead.std(ddof=1) / np.sqrt(lead.size)
        return bool(self.short <= other.short + _SHORTFALL and lead.mean() > noise + least)


def _trial(cell: Cell, own: Policy, policy: Policy, plan: Plan, runs: int, block: int) -> _Trial:
    live = LivePlan.of(cell, with_effects(cell, plan), policy, own)
    found = simulate(live, slots=(_WARM_UP + _BLOCKS) * block, runs=runs, seed=cell.spec.seed)
    earned = found.rewards.reshape(runs, -1, block).mean(axis=2)[:, _WARM_UP:]
    return _Trial(earned, float(found.means.violation.mean()))


def best(cell: Cell, own: Policy, candidates: list[Policy], plans: list[Plan]) -> int:
    """The index of the best of the `candidates`, each run with its plan. `own` is the cell's policy."""
    if not (rivals := _distinct(cell, plans)[1:]):
        return 0
    runs = int(np.clip(_ARMS_IN_FLIGHT // len(cell.ids), 2, 32))
    winner, record = 0, _trial(cell, own, candidates[0], plans[0], runs, _BLOCK)
    for place in rivals:
        rival = _trial(cell, own, candidates[place], plans[place], runs, _BLOCK)
        if rival.beats(record, _MARGIN, 1e-9 * cell.payoffs.unit):
            winner, record = place, rival
    return winner


def _distinct(cell: Cell, plans: list[Plan]) -> list[int]:
    """The indices of the plans, without those that plainly rank all states as an earlier plan does."""
    sums_matter = len(cell.resources) > 1 or cell.spec.weight_budget is not None
    if len(plans) == 1 or sums_matter or cell.promises or cell.slices or cell.states.hidden:
        return list(range(len(plans)))
    firsts: dict[bytes, int] = {}
    for place, plan in enumerate(plans):
        scores = np.append(cell.stack(plan.cohorts[cohort.key].tables["index"] for cohort in cell.cohorts), 0)
        ranks = np.unique(in_units(scores, 256 * cell.payoffs.unit), return_inverse=True)[1]
        firsts.setdefault(ranks.tobytes(), place)
    return list(firsts.values())


def wants_lp(cell: Cell, own: Policy, index: Policy, plan: Plan) -> bool:
    """Whether the index policy stays short of the bound in a large cell, and `lp-update` beats it."""
    if not _suits_lp(cell):
        return False
    crowd = _resized(cell, int(np.clip(len(cell.ids), *_CROWD)))
    if (bound := relax(crowd).bound) is None:
        return False
    # A constant in the rewards must not hide a gap.
    scale = min(
        abs(bound), bound - float(crowd.counts @ [cohort.model.rewards.min() for cohort in crowd.cohorts])
    )
    stalled = _trial(crowd, own, index, plan, 1, _LP_BLOCK)
    if bound - stalled.earned.mean() <= _STALLED * scale + 1e-9 * cell.payoffs.unit * len(crowd.ids):
        return False
    tried = min(cell, crowd, key=lambda each: len(each.ids))
    least = _WORTH_AN_LP * scale * len(tried.ids) / len(crowd.ids)
    rivals = (LpUpdate(), LpUpdate().plan(tried)), (index, plan)

    def wins(runs: int, block: int, errors: float) -> bool:
        ours, theirs = (_trial(tried, own, policy, made, runs, block) for policy, made in rivals)
        return ours.beats(theirs, errors, least)

    return wins(1, _LP_BLOCK // 2, 0.0) and wins(2, _LP_BLOCK, 1.0)  # a quick trial rules most out


def _suits_lp(cell: Cell) -> bool:
    if (
        cell.learns
        or cell.objective
        or cell.flows
        or ((cell.promises or cell.slices) and not cell.spec.guarded)
    ):
        return False
    variables, coefficients = horizon.size_of(cell, LpUpdate().horizon)
    return (
        len(cell.ids) >= max(_FEWEST_ARMS, _FEWEST_ALIKE * len(cell.cohorts))
        and variables <= _LP_VARIABLES
        and coefficients <= _LP_COEFFICIENTS
        and is_affordable(cell)
        and not all(cohort.model.solved(moves_by_itself) for cohort in cell.cohorts)
    )


def _resized(cell: Cell, size: int) -> Cell:
    """A cell of about `size` arms from the same cohorts, with its capacity scaled in proportion."""
    factor = size / len(cell.ids) if size < len(cell.ids) else size // len(cell.ids)
    if factor == 1:
        return cell
    cohort_of = np.repeat(
        np.arange(len(cell.cohorts)), np.maximum(np.rint(cell.counts * factor), 1).astype(np.int64)
    )
    return Cell(cell.spec.scaled(factor), list(map(str, range(len(cohort_of)))), cell.cohorts, cohort_of)
