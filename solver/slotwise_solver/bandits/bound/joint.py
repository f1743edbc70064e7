"""The relaxed problem as one LP, for several promises on an arm, slices, fairness and flows.

A concave utility is the minimum of its tangents: u <= U(x) + U'(x) (rate - x) for all x. Each round adds the
tangents near the rates that the last round found. So the LP's value is an upper bound in every round, and
falls to the optimum.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import OptimizeResult, linprog

from slotwise_solver.bandits.bound.prices import Relaxation, action_uses, cannot_all_be_met, supplies
from slotwise_solver.bandits.indices.policy_iteration import LONG_RUN, optimise
from slotwise_solver.core.arrays import Floats, in_units, owned
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.cells.objective import log_share, utility
from slotwise_solver.core.cells.roster import Cohort
from slotwise_solver.core.cells.slices import parts_of_capacity
from slotwise_solver.core.models.model import moves_by_itself
from slotwise_solver.core.promises.promise import Quantity

_MOST_ENTRIES, _MOST_VARIABLES = 2 * 10**6, 30_000
_ROUNDS, _TOLERANCE = 12, 1e-5
_CAPACITY_SLACK = 1e-7  # added to each capacity, so that of equally good prices the lowest win
_LOG_SLOPE_RANGE = 7.0  # the first tangents have slopes from exp(-7) to exp(7) times that at the first guess


def is_affordable(cell: Cell) -> bool:
    sizes = np.array([cohort.model.planned_size for cohort in cell.cohorts])
    dense = np.array([not cohort.model.solved(moves_by_itself) for cohort in cell.cohorts])
    actions = 1 + len(cell.resources)
    return bool(actions * sizes.sum() <= _MOST_VARIABLES and actions * (sizes**2 @ dense) <= _MOST_ENTRIES)


@dataclass(frozen=True)
class _Block:
    """The LP's part for one arm of a cohort.

    Its variables y are [S, 1 + H], flattened: the share of time in each state and action or, for a flow, the
    mean number of units.

    Attributes:
        balance, totals: The equations balance @ y = totals, which make y stationary.
        most, rewards: Each variable's upper bound, and its reward.
        limits: [L, variables]: the use of each limit in `supplies`.
        excesses: By promise, (row, budget, span): row @ y <= budget, with both sides divided by span.
        demand: The most units that the arm can use, on average.
        load: Its offered load, which bounds its mean reward.
    """

    balance: sparse.csr_array
    totals: Floats
    most: Floats
    rewards: Floats
    limits: Floats
    excesses: dict[str, tuple[Floats, float, float]]
    demand: float
    load: float


def _block(cell: Cell, cohort: Cohort) -> _Block:
    model, actions = cohort.model, 1 + len(cell.resources)
    tables, size = model.tables(), model.planned_size
    allowed = np.array([True, *cell.allows(cohort)]) & (
        (np.arange(size) < model.size)[:, None] | (np.arange(actions) == 0)
    )
    rewards, most, usable = model.by_state(tables.rewards), np.where(allowed, np.inf, 0.0), 1.0
    in_state = sparse.kron(sparse.eye(size), np.ones((1, actions)), "csr")
    if model.solved(moves_by_itself):
        start = np.full(size, 1 / size) if tables.initial is None else tables.initial
        chain, policy = owned(tables.transitions[:2]), np.zeros(size, np.int64)
        _, time = optimise(chain, np.zeros((size, 2)), LONG_RUN, start, policy)
        balance, totals = in_state, np.maximum(time, 0.0) / np.maximum(time, 0.0).sum()
        usable = float(totals[: model.size] @ model.usable)
    else:
        inflow = sparse.csr_array(model.by_action(tables.transitions).transpose(2, 1, 0).reshape(size, -1))
        balance = sparse.vstack([np.ones((1, size * actions)), (in_state - inflow)[1:]])
        totals = np.eye(size)[0]
    excesses = {g.promise.name: (g.excess(size).ravel() / g.span, 0.0, g.span) for g in cohort.guarantees}
    limits = np.tile(action_uses(cell, cohort).T, size)
    if not model.kind.is_flow:
        return _Block(balance, totals, most.ravel(), rewards.ravel(), limits, excesses, usable, np.inf)

    rewards, units, load = cell.rewards(cohort), cell.units(cohort), model.kind.offered_load
    most = np.outer(totals * model.usable, np.append(0, cell.access.capacities)) * allowed
    excesses = {}
    # The promises of a flow with traffic are left out, because they count only while it has data.
    for guarantee in cohort.guarantees if load == np.inf else ():
        promise = guarantee.promise
        budget = guarantee.budget * (usable if promise.owes_service else 1)
        row = promise.sign * rewards if promise.quantity == Quantity.REWARD else guarantee.penalties
        row = row / units if promise.quantity == Quantity.SHARE else row
        span = float(np.abs(row).max()) * units or 1.0
        excesses[promise.name] = (row.ravel() / span, budget / span, span)
    demand = min(float(most.sum()), load / (rewards.max() or 1.0))
    return _Block(balance[:0], totals[:0], most.ravel(), rewards.ravel(), limits, excesses, demand, load)


def solve(cell: Cell) -> Relaxation | None:
    """The relaxation, or None if the LP solver fails.

    The variables are those of the blocks, then a utility for each cohort under fairness, and last the amount
    by which all promises are loosened. A first LP minimises that amount, which is then held fixed.
    """
    blocks, counts = [_block(cell, cohort) for cohort in cell.cohorts], cell.counts
    rates = sparse.block_diag([block.rewards[None] for block in blocks], "csr")
    loads, supply = np.array([block.load for block in blocks]), supplies(cell)
    uses = [sparse.csr_array(count * block.limits) for count, block in zip(counts, blocks, strict=True)]
    hard = sparse.vstack([sparse.hstack(uses), rates[loads < np.inf]])
    supply = np.append(supply + np.abs(supply) * _CAPACITY_SLACK, loads[loads < np.inf])
    soft, budgets = _promises(cell, blocks)

    # For conditioning, each rate is divided by a first guess at it, and the objective by its largest term.
    alphas = np.array(list(map(cell.fairness, cell.cohorts)))
    priorities = np.ones(len(blocks))
    priorities[cell.cohort_of] = cell.objective.priorities if cell.objective else 1.0
    scales = np.minimum(_first_guesses(cell, blocks, alphas, priorities), loads)
    if not scales[alphas > 0].all():
        return None
    scales[scales == 0] = scales.max() or 1.0
    with np.errstate(over="ignore"):
        weights = counts * priorities * scales ** (1 - alphas)
    if not 0 < (unit := float(weights.max())) < np.inf:
        return None
    fair, weights = np.flatnonzero(alphas), in_units(weights, unit)
    rates = sparse.csr_array(sparse.diags(1 / scales) @ rates)
    rates.data = in_units(rates.data, 1.0)

    size, extra = rates.shape[1], len(fair) + 1
    width = size + extra
    loosened = sparse.csr_array(-np.ones((soft.shape[0], 1)))
    no_utilities = sparse.csr_array((hard.shape[0], len(fair)))
    rows = sparse.bmat([[hard, no_utilities, None], [soft, None, loosened]])
    balance = sparse.block_diag([*(block.balance for block in blocks), sparse.csr_array((0, extra))])
    totals = np.concatenate([block.totals for block in blocks])
    least = np.concatenate([np.zeros(size), np.full(len(fair), -np.inf), [0.0]])
    most = np.concatenate([*(block.most for block in blocks), np.full(extra, np.inf)])

    def run(costs: Floats, cuts: sparse.csr_array, heights: Floats) -> OptimizeResult:
        upper, box = np.concatenate([supply, budgets, heights]), np.column_stack([least, most])
        return linprog(costs, sparse.vstack([rows, cuts]), upper, balance, totals, box)

    cuts, heights, loosening = sparse.csr_array((0, width)), np.empty(0), 0.0
    if len(budgets):
        if not (found := run(1.0 * (np.arange(width) == width - 1), cuts, heights)).success:
            return None
        loosening = found.fun + 1e-9 if found.fun > 1e-7 else max(found.fun, 0.0)
    least[-1] = most[-1] = loosening

    costs = -np.concatenate([(weights * (alphas == 0)) @ rates, weights[fair], [0.0]])
    steepness = np.maximum(alphas[fair], 1.0)
    points = np.exp(np.linspace(-_LOG_SLOPE_RANGE, _LOG_SLOPE_RANGE, 29)[:, None] / steepness)
    for _ in range(_ROUNDS):
        slopes = points ** -alphas[fair]
        which = np.tile(np.arange(len(fair)), len(points))
        tangents = [
            sparse.diags(-slopes.ravel()) @ rates[fair[which]],
            sparse.eye(len(fair), len(fair) + 1, format="csr")[which],
        ]
        cuts = sparse.vstack([cuts, sparse.hstack(tangents)]) if len(fair) else cuts
        heights = np.append(heights, utility(points, alphas[fair]) - slopes * points)
        if not (found := run(costs, cuts, heights)).success:
            return None
        reached = np.maximum(rates[fair] @ found.x[:size], 1e-6 ** (1 / steepness))
        overestimate = weights[fair] @ (found.x[size:-1] - utility(reached, alphas[fair]))
        if overestimate <= _TOLERANCE * weights.sum():
            break
        points = reached * np.exp(np.array([-0.1, -0.02, 0, 0.02, 0.1])[:, None] / steepness)

    duals = np.maximum(-found.ineqlin.marginals, 0.0) * unit
    each = iter(duals[len(supply) :].tolist())
    promise_prices = [
        {name: next(each) / span / count for name, (_, _, span) in block.excesses.items()}
        for block, count in zip(blocks, counts.tolist(), strict=True)
    ]
    bound = -found.fun * unit + float((counts * priorities * np.log(scales))[alphas == 1].sum())
    warnings = [cannot_all_be_met(loosening)] if loosening > 1e-7 else []
    return Relaxation(None if warnings else bound, duals[: len(blocks[0].limits)], promise_prices, warnings)


def _first_guesses(cell: Cell, blocks: list[_Block], alphas: Floats, priorities: Floats) -> Floats:
    """[cohorts]: a rough mean rate for a cohort under fairness, and the largest reward for any other."""
    best = np.array([np.abs(block.rewards[block.most > 0]).max(initial=0.0) for block in blocks])
    turns = np.minimum(cell.most_units / len(cell.ids), list(map(cell.units, cell.cohorts)))
    if (steep := (alphas > 1) & (best > 0)).any():
        logs = np.array(list(map(log_share, priorities[steep], best[steep], alphas[steep])))
        shares = np.exp(logs - logs.max())
        turns[steep] *= shares / np.average(shares, weights=cell.counts[steep])
    guesses: Floats = best * np.where(alphas > 0, turns / 2, 1.0)
    return guesses


def _promises(cell: Cell, blocks: list[_Block]) -> tuple[sparse.csr_array, Floats]:
    """The inequalities rows @ y <= budgets of the arms' promises, and then of the slices' shares.

    A slice's `min_share` is lowered to what its arms can use.
    """
    own = [np.reshape([row for row, _, _ in b.excesses.values()], (-1, len(b.rewards))) for b in blocks]
    rows = [sparse.block_diag(list(map(sparse.csr_array, own)))]
    budgets = [budget for block in blocks for _, budget, _ in block.excesses.values()]
    for name, limits in (cell.spec.slices or {}).items():
        by_cohort = np.bincount(cell.cohort_of, parts_of_capacity(cell, cell.terms), len(cell.cohorts))
        parts = by_cohort * [cohort.terms.slice == name for cohort in cell.cohorts]
        row = np.concatenate(
            [p * b.limits[: len(cell.resources)].sum(axis=0) for p, b in zip(parts, blocks, strict=True)]
        )
        demand = float(parts @ [block.demand * (block.limits @ (block.most > 0)).any() for block in blocks])
        for sign, share in ((-1, limits.min_share and min(limits.min_share, demand)), (1, limits.max_share)):
            if share is not None:
                rows.append(sparse.csr_array(sign * row[None]))
                budgets.append(sign * share)
    return sparse.vstack(rows), np.array(budgets)
