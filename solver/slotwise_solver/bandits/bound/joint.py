"""The relaxed problem as one LP, for several promises on an arm, slices, fairness and flows.

A concave utility is the least of its tangents. Each round adds those at the rates that the last one found, so
the LP's value is a bound all along, and closes in on the optimum.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import OptimizeResult, linprog

from slotwise_solver.bandits.bound.prices import Relaxation, action_uses, cannot_all_be_met, least_served
from slotwise_solver.bandits.indices.policy_iteration import LONG_RUN, optimise
from slotwise_solver.core.arrays import Floats, in_units, owned
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.cells.objective import log_share, utility
from slotwise_solver.core.cells.roster import Cohort
from slotwise_solver.core.cells.slices import part_of_capacity
from slotwise_solver.core.models.model import moves_by_itself
from slotwise_solver.core.promises.promise import Quantity

_MOST_ENTRIES, _MOST_VARIABLES = 2 * 10**6, 30_000
_ROUNDS, _CLOSE = 12, 1e-5
_ROOM = 1e-7  # added to each capacity, so that of equally good prices the lowest win
_SLOPES = 7.0  # the first tangents' slopes are within e to this of that at the first guess


def is_affordable(cell: Cell) -> bool:
    sizes = np.array([cohort.model.planned_size for cohort in cell.cohorts])
    dense = np.array([not cohort.model.solved(moves_by_itself) for cohort in cell.cohorts])
    actions = 1 + len(cell.resources)
    return bool(actions * sizes.sum() <= _MOST_VARIABLES and actions * (sizes**2 @ dense) <= _MOST_ENTRIES)


@dataclass(frozen=True)
class _Block:
    """One arm of a cohort. Its variables are [S, 1 + H]: the share of time, or for a flow the mean units.

    Attributes:
        balance, totals: Its equations.
        limits: [limits, variables]: what it takes of each limit.
        excesses: By promise: a row whose product with the variables is at most a number, and that row's unit.
        demand: The most units that it can use, on average.
        load: The most reward that it has data for.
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
        _, time = optimise(
            owned(tables.transitions[:2]), np.zeros((size, 2)), LONG_RUN, start, np.zeros(size, np.int64)
        )
        balance, totals = in_state, np.maximum(time, 0.0) / np.maximum(time, 0.0).sum()
        usable = float(totals[: model.size] @ model.usable)
    else:
        moves = tables.transitions[np.minimum(np.arange(actions), len(tables.transitions) - 1)]
        inflow = sparse.csr_array(moves.transpose(2, 1, 0).reshape(size, -1))
        balance, totals = (
            sparse.vstack([np.ones((1, size * actions)), (in_state - inflow)[1:]]),
            np.eye(size)[0],
        )
    excesses = {g.promise.name: (g.excess(size).ravel() / g.span, 0.0, g.span) for g in cohort.guarantees}
    limits = np.tile(action_uses(cell, cohort).T, size)
    if not model.kind.is_flow:
        return _Block(balance, totals, most.ravel(), rewards.ravel(), limits, excesses, usable, np.inf)

    rewards, units, load = cell.rewards(cohort), cell.units(cohort), model.kind.offered_load
    most = np.outer(totals * model.usable, np.append(0, cell.access.capacities)) * allowed
    excesses = {}
    for guarantee in cohort.guarantees if load == np.inf else ():  # else they count only while there is data
        promise, budget = (
            guarantee.promise,
            guarantee.budget * (usable if guarantee.promise.owes_service else 1),
        )
        row = promise.sign * rewards if promise.quantity == Quantity.REWARD else guarantee.penalties
        row = row / units if promise.quantity == Quantity.SHARE else row
        span = float(np.abs(row).max()) * units or 1.0
        excesses[promise.name] = (row.ravel() / span, budget / span, span)
    demand = min(float(most.sum()), load / (rewards.max() or 1.0))
    return _Block(balance[:0], totals[:0], most.ravel(), rewards.ravel(), limits, excesses, demand, load)


def solve(cell: Cell) -> Relaxation | None:
    """None if the LP's solver gives up. The last variables are the utilities, and a loosening."""
    blocks, counts = [_block(cell, cohort) for cohort in cell.cohorts], cell.counts
    rates = sparse.block_diag([block.rewards[None] for block in blocks], "csr")
    hard, supply = _limits(cell, blocks)
    loads = np.array([block.load for block in blocks])
    hard, supply = sparse.vstack([hard, rates[loads < np.inf]]), np.append(supply, loads[loads < np.inf])
    soft, budgets = _promises(cell, blocks)

    # Each fair rate is taken against a first guess at it, and the objective against its largest part.
    alphas = np.array(list(map(cell.fairness, cell.cohorts)))
    priorities = np.ones(len(blocks))
    priorities[cell.cohort_of] = cell.objective.priorities if cell.objective else 1.0
    scales = np.minimum(_first_guesses(cell, blocks, alphas, priorities), loads)
    if not scales[alphas > 0].all():
        return None
    scales[scales == 0] = scales.max() or 1.0
    with np.errstate(over="ignore"):
        worths = counts * priorities * scales ** (1 - alphas)
    if not 0 < (unit := float(worths.max())) < np.inf:
        return None
    fair, worths = np.flatnonzero(alphas), in_units(worths, unit)
    rates = sparse.csr_array(sparse.diags(1 / scales) @ rates)
    rates.data = in_units(rates.data, 1.0)

    def run(
        costs: Floats, cuts: sparse.csr_array, heights: Floats, loosening: float | None
    ) -> OptimizeResult:
        rows = sparse.bmat(
            [
                [hard, sparse.csr_array((hard.shape[0], len(fair))), sparse.csr_array((hard.shape[0], 1))],
                [soft, None, sparse.csr_array(-np.ones((soft.shape[0], 1)))],
            ]
        )
        balance = sparse.block_diag(
            [*(block.balance for block in blocks), sparse.csr_array((0, len(fair) + 1))]
        )
        most = np.concatenate([*(block.most for block in blocks), np.full(len(fair) + 1, np.inf)])
        least = np.concatenate([np.zeros(rates.shape[1]), np.full(len(fair), -np.inf), [0.0]])
        if loosening is not None:
            least[-1] = most[-1] = loosening
        totals = np.concatenate([block.totals for block in blocks])
        bounds = np.concatenate([supply, budgets, heights])
        return linprog(
            costs, sparse.vstack([rows, cuts]), bounds, balance, totals, np.column_stack([least, most])
        )

    width = rates.shape[1] + len(fair) + 1
    cuts, heights, loosening = sparse.csr_array((0, width)), np.empty(0), 0.0
    if len(budgets):
        if not (found := run(1.0 * (np.arange(width) == width - 1), cuts, heights, None)).success:
            return None
        loosening = found.fun + 1e-9 if found.fun > 1e-7 else max(found.fun, 0.0)

    costs = -np.concatenate([(worths * (alphas == 0)) @ rates, worths[fair], [0.0]])
    points = np.exp(np.linspace(-_SLOPES, _SLOPES, 29)[:, None] / np.maximum(alphas[fair], 1.0))
    for _ in range(_ROUNDS):
        slopes = points ** -alphas[fair]
        which = np.tile(np.arange(len(fair)), len(points))
        tangents = [
            sparse.diags(-slopes.ravel()) @ rates[fair[which]],
            sparse.eye(len(fair), len(fair) + 1, format="csr")[which],
        ]
        cuts = sparse.vstack([cuts, sparse.hstack(tangents)]) if len(fair) else cuts
        heights = np.append(heights, utility(points, alphas[fair]) - slopes * points)
        if not (found := run(costs, cuts, heights, loosening)).success:
            return None
        reached = np.maximum(
            rates[fair] @ found.x[: rates.shape[1]], 1e-6 ** (1 / np.maximum(alphas[fair], 1.0))
        )
        if (
            worths[fair] @ (found.x[rates.shape[1] : -1] - utility(reached, alphas[fair]))
            <= _CLOSE * worths.sum()
        ):
            break
        points = reached * np.exp(
            np.array([-0.1, -0.02, 0, 0.02, 0.1])[:, None] / np.maximum(alphas[fair], 1.0)
        )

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
    """[cohorts]: about the mean rate of a fair one, and the largest reward of any other."""
    best = np.array([np.abs(block.rewards[block.most > 0]).max(initial=0.0) for block in blocks])
    turns = np.minimum(cell.most_units / len(cell.ids), list(map(cell.units, cell.cohorts)))
    if (steep := (alphas > 1) & (best > 0)).any():
        logs = np.array(list(map(log_share, priorities[steep], best[steep], alphas[steep])))
        turns[steep] *= np.exp(logs - logs.max()) / np.average(
            np.exp(logs - logs.max()), weights=cell.counts[steep]
        )
    guesses: Floats = best * np.where(alphas > 0, turns / 2, 1.0)
    return guesses


def _limits(cell: Cell, blocks: list[_Block]) -> tuple[sparse.csr_array, Floats]:
    supply = cell.access.capacities.astype(np.float64)
    if cell.spec.weight_budget is not None:
        supply = np.append(supply, cell.spec.weight_budget)
    if cell.spec.fill:
        supply = np.append(supply, -least_served(cell))
    uses = [sparse.csr_array(count * block.limits) for count, block in zip(cell.counts, blocks, strict=True)]
    return sparse.hstack(uses), supply + np.abs(supply) * _ROOM


def _promises(cell: Cell, blocks: list[_Block]) -> tuple[sparse.csr_array, Floats]:
    """The arms' rows and then the slices', with their budgets. A slice is owed no more than it can use."""
    own = [np.reshape([row for row, _, _ in b.excesses.values()], (-1, len(b.rewards))) for b in blocks]
    rows = [sparse.block_diag(list(map(sparse.csr_array, own)))]
    budgets = [budget for block in blocks for _, budget, _ in block.excesses.values()]
    for name, limits in (cell.spec.slices or {}).items():
        parts = cell.counts * [(c.terms.slice == name) * part_of_capacity(cell, c) for c in cell.cohorts]
        row = np.concatenate(
            [p * b.limits[: len(cell.resources)].sum(axis=0) for p, b in zip(parts, blocks, strict=True)]
        )
        demand = float(parts @ [block.demand * (block.limits @ (block.most > 0)).any() for block in blocks])
        for sign, share in ((-1, limits.min_share and min(limits.min_share, demand)), (1, limits.max_share)):
            if share is not None:
                rows.append(sparse.csr_array(sign * row[None]))
                budgets.append(sign * share)
    return sparse.vstack(rows), np.array(budgets)
