"""The relaxed problem over the next T slots, from the present counts of arms in each state.

    maximise    the sum over t < T of y[t] . r,  plus  h . (the counts that y[T - 1] leads to)
    such that   y[0] adds up over the actions to the present counts, and y[t + 1] to those that y[t] leads to,
                and every y[t] keeps the capacities.

y[t] counts the arms of each cohort by state and action. r is the reward less the promises' penalties at their
prices, and h is the relative value function of the long-run problem. Only the counts change from slot to
slot, so the dual simplex method starts from the basis that is optimal at the long-run counts. Every slot
starts from this same basis, so that its answer depends on the counts alone and not on what the process
solved before. Finding the basis takes far longer than a slot, so the worker stores it in the plan.
"""

import threading
from collections.abc import Sequence
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from slotwise_solver.bandits.bound.prices import (
    Relaxation,
    action_costs,
    action_uses,
    least_served,
    promise_costs,
    supplies,
)
from slotwise_solver.bandits.indices.policy_iteration import optimise
from slotwise_solver.core.arrays import Bools, Floats, Ints, in_units, owned
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.cells.roster import Cohort
from slotwise_solver.core.models.model import Model, moves_by_itself

_NEARLY_ONE = 1 - 1e-5  # the discount for h; nearer to 1, h would outgrow the LP's tolerances
_NEGLIGIBLE = 1e-7  # smaller transition probabilities are left out
_PIVOTS_A_ROW = 10  # the limit on simplex iterations; a time limit would make decisions depend on the machine
# No `threads`: HiGHS has one pool for the process, and fails every run that asks for another size.
_OPTIONS = {"output_flag": False, "presolve": "off", "simplex_scale_strategy": 0}


class Ending(NamedTuple):
    """A cohort's long-run solution: the relative values h [S], and the share of time [S] in each state."""

    values: Floats
    time: Floats


class Basis(NamedTuple):
    """A simplex basis, with a digit for each HiGHS status: of one cohort's part, and of the shared limits."""

    own: str
    limits: str


class Step(NamedTuple):
    """The first slot of a solution, by the rows of the cell's tables.

    Attributes:
        parts: [rows, H]: the fraction of the arms in that state that each resource serves.
        gains: [rows, H]: the advantage of serving, before the resource's price, in the arm's own rewards.
        binding: [H]: whether the resource, or the weight budget, has a price.
    """

    parts: Floats
    gains: Floats
    binding: Bools


def size_of(cell: Cell, horizon: int) -> tuple[int, int]:
    """The LP's numbers of variables and of transition probabilities. A learned model counts as dense."""
    actions, horizon = 1 + len(cell.resources), _needed(cell, horizon)
    models = [cohort.model for cohort in cell.cohorts]
    moves = sum(
        actions * model.planned_size**2 if model.kind.learns else model.solved(_moves).nnz for model in models
    )
    return horizon * actions * sum(model.planned_size for model in models), horizon * moves


def _needed(cell: Cell, horizon: int) -> int:
    """The horizon to use: 1 if no action changes any arm's future, since looking ahead then adds nothing."""
    kinds = (
        c.model.kind.has_rate or (not c.model.kind.learns and c.model.solved(moves_by_itself))
        for c in cell.cohorts
    )
    return 1 if all(kinds) else horizon


def _moves(model: Model) -> sparse.csr_array:
    """The transition probabilities, [S x (1 + H), S], with a row for each state and action."""
    moves = model.by_action(model.tables().transitions).transpose(1, 0, 2)
    moves = np.where(moves < _NEGLIGIBLE, 0.0, moves).reshape(-1, moves.shape[-1])
    return sparse.csr_array(moves / moves.sum(axis=1, keepdims=True))


def _net_rewards(cohort: Cohort, promise_prices: dict[str, float]) -> Floats:
    """r [S, 1 + H], with minus infinity for serving an arm that is away."""
    model = cohort.model
    rewards = model.by_state(model.tables().rewards) - model.rewards.min()
    net: Floats = rewards - promise_costs(cohort, promise_prices)
    net[model.size :, 1:] = -np.inf
    return net


def endings(cell: Cell, relaxation: Relaxation) -> list[Ending]:
    found = []
    for cohort, prices in zip(cell.cohorts, relaxation.promise_prices, strict=True):
        net = _net_rewards(cohort, prices) - action_costs(cell, cohort, relaxation.prices)
        net = in_units(net, cell.payoffs.unit)
        start, policy = np.full(len(net), 1 / len(net)), np.zeros(len(net), np.int64)
        q, time = optimise(owned(cohort.model.tables().transitions), owned(net), _NEARLY_ONE, start, policy)
        values = q.max(axis=1)
        found.append(Ending(in_units(values - time @ values, 1.0), np.maximum(time, 0.0)))
    return found


class Programme:
    """The LP of one plan. Its counts are in arms, and its rewards in the cell's unit.

    It minimises `costs` . y, for `lower` <= `matrix` y <= `upper` and 0 <= y <= `most`.
    """

    def __init__(
        self, cell: Cell, horizon: int, prices: Sequence[dict[str, float]], ends: Sequence[Ending]
    ) -> None:
        self._cell, self._actions, self._lock = cell, 1 + len(cell.resources), threading.Lock()
        horizon = _needed(cell, horizon)
        priorities = np.array([cohort.terms.priority for cohort in cell.cohorts])
        sizes = [cohort.model.planned_size for cohort in cell.cohorts]
        weights = np.repeat(priorities / priorities.max(), sizes)
        self._own_units, self._states = cell.payoffs.unit / weights, sum(sizes)
        self._visible = np.concatenate(
            [np.arange(size) < c.model.size for c, size in zip(cell.cohorts, sizes, strict=True)]
        )

        net = np.concatenate([_net_rewards(c, own) for c, own in zip(cell.cohorts, prices, strict=True)])
        allowed = np.repeat([[True, *cell.allows(c)] for c in cell.cohorts], sizes, axis=0) & (net > -np.inf)
        self._rewards = (in_units(np.where(allowed, net, 0.0), cell.payoffs.unit) * weights[:, None]).ravel()
        self._moves = sparse.block_diag([cohort.model.solved(_moves) for cohort in cell.cohorts], "csr")
        self._last_values = np.concatenate([end.values for end in ends]) * weights
        uses = np.concatenate(
            [np.tile(action_uses(cell, c), (size, 1)) for c, size in zip(cell.cohorts, sizes, strict=True)]
        )
        limits = supplies(cell)
        if cell.spec.weight_budget is not None:
            uses[:, -1] /= (heaviest := cell.access.weights.max())
            limits[-1] /= heaviest
        if cell.spec.fill:
            limits[-1] = 0.0  # `_solve` sets it for the arms that are present

        each_slot = sparse.eye(horizon)
        in_state = sparse.kron(sparse.eye(self._states), np.ones((1, self._actions)))
        flow = sparse.kron(each_slot, in_state) - sparse.kron(sparse.eye(horizon, k=-1), self._moves.T)
        self.matrix = sparse.vstack([flow, sparse.kron(each_slot, sparse.csr_array(uses.T))], "csc")
        self.matrix.eliminate_zeros()
        self.costs = -np.tile(self._rewards, horizon)
        self.most = np.tile(np.where(allowed, np.inf, 0.0).ravel(), horizon)
        self.costs[-net.size :] -= self._moves @ self._last_values
        self.upper = np.concatenate([np.zeros(flow.shape[0]), np.tile(limits, horizon)])
        self.lower = np.concatenate([np.zeros(flow.shape[0]), np.full(horizon * len(limits), -np.inf)])
        self._limits = flow.shape[0] + np.arange(horizon * len(limits)).reshape(horizon, -1)
        # The rows whose bounds change from slot to slot: the counts, the first capacities, and `fill`.
        first_capacities = self._limits[0, : len(cell.resources)]
        fills = self._limits[:, -1].tolist() if cell.spec.fill else []
        self._changing = np.array([*range(self._states), *first_capacities, *fills], np.int32)
        self._first_rows = np.cumsum([0, *sizes[:-1]])

        self._solver, self._basis = self._new_solver(), highspy.HighsBasis()
        self._long_run_counts = np.concatenate(
            [count * end.time for count, end in zip(cell.counts, ends, strict=True)]
        )

    def find_basis(self) -> list[Basis] | None:
        """The optimal basis at the long-run counts, split by cohort; None if the solver fails."""
        if not self._solve(self._long_run_counts, self._cell.access.capacities, self._cell.counts):
            return None
        found, slots = self._solver.getBasis(), len(self._limits)
        columns, rows = (np.array([str(int(s)) for s in own]) for own in (found.col_status, found.row_status))
        by_state = np.dstack(
            [columns.reshape(slots, self._states, -1), rows[: -self._limits.size].reshape(slots, -1)]
        )
        limits = "".join(rows[-self._limits.size :])
        return [Basis("".join(own.flat), limits) for own in np.split(by_state, self._first_rows[1:], axis=1)]

    def start_from(self, parts: Sequence[Basis]) -> bool:
        """Adopt a stored basis. Returns False if it belongs to another LP, as after a cohort has left."""
        slots, sizes = len(self._limits), np.diff([*self._first_rows, self._states])
        wanted = [(slots * size * (self._actions + 1), self._limits.size) for size in sizes]
        if [(len(part.own), len(part.limits)) for part in parts] != wanted:
            return False
        by_state = np.hstack(
            [np.array(list(part.own)).reshape(slots, -1, self._actions + 1) for part in parts]
        )
        columns, rows = list(by_state[..., :-1].flat), [*by_state[..., -1].flat, *parts[0].limits]
        statuses = {str(int(status)): status for status in highspy.HighsBasisStatus.__members__.values()}
        basis = self._basis
        basis.col_status, basis.row_status = ([statuses[s] for s in own] for own in (columns, rows))
        basis.valid, basis.alien = True, False
        self._solver.setOptionValue("simplex_iteration_limit", _PIVOTS_A_ROW * len(self.lower))
        return bool(self._solver.setBasis(basis) == highspy.HighsStatus.kOk)

    def _new_solver(self) -> Any:
        solver, lp = highspy.Highs(), highspy.HighsLp()
        for option, value in _OPTIONS.items():
            solver.setOptionValue(option, value)
        lp.num_row_, lp.num_col_ = self.matrix.shape
        lp.col_cost_, lp.col_lower_, lp.col_upper_ = self.costs, np.zeros(len(self.costs)), self.most
        lp.row_lower_, lp.row_upper_ = self.lower, self.upper
        lp.a_matrix_.start_, lp.a_matrix_.index_ = self.matrix.indptr, self.matrix.indices
        lp.a_matrix_.value_ = self.matrix.data
        solver.passModel(lp)
        return solver

    def _solve(self, counts: Floats, capacities: Ints, present: Ints) -> bool:
        self.lower[: self._states] = self.upper[: self._states] = counts
        self.upper[self._limits[0, : len(capacities)]] = capacities
        if self._cell.spec.fill:
            least = least_served(self._cell, present)
            self.upper[self._limits[:, -1]] = -least * (1 - 1e-7)
            if (capacities != self._cell.access.capacities).any():
                self.upper[self._limits[0, -1]] = 0.0  # the selection fills this slot anyway
        rows = self._changing
        self._solver.changeRowsBounds(len(rows), rows, self.lower[rows], self.upper[rows])
        self._solver.run()
        return bool(self._solver.getModelStatus().name == "kOptimal")

    def first_step(self, by_row: Ints, capacities: Ints) -> Step | None:
        """Solve from `by_row`, the available arms in each row of the cell's tables. None if that fails."""
        counts = np.zeros(self._states)
        counts[self._visible] = by_row
        present = np.add.reduceat(counts, self._first_rows).astype(np.int64)
        with self._lock:
            self._solver.clearSolver()
            self._solver.setBasis(self._basis)
            if not self._solve(counts, capacities, present):
                return None
            solution = self._solver.getSolution()
        duals, first = np.array(solution.row_dual), np.array(solution.col_value[: len(self._rewards)])
        ahead = -duals[self._states : 2 * self._states] if len(self._limits) > 1 else self._last_values
        q = (self._rewards + self._moves @ ahead).reshape(-1, self._actions)
        gains = in_units(q[:, 1:] - q[:, :1], 16.0) * 16.0 * self._own_units[:, None]
        parts = first.reshape(-1, self._actions)[:, 1:] / np.maximum(counts, 1)[:, None]
        priced = duals[self._limits[0]] < -1e-9
        binding = priced[: len(capacities)] | (priced[-1] and self._cell.spec.weight_budget is not None)
        return Step(parts[self._visible], gains[self._visible], binding)
