"""The compiled sweep behind `whittle_indices`: follow an arm's optimal policy as the price rises.

Under a fixed policy the advantage of serving state s at price p is a line,

    Q(s, 1) - Q(s, 0) = gain(s) - p * work(s),

    gain = r1 - r0 + X r_policy,   work = 1 + X served,   X = discount (P1 - P0) (I - discount P_policy)^-1.

Serving everywhere is optimal at a low enough price. From there the next breakpoint is where a line
first crosses zero against its state's action. Switching that state changes X by one rank-one term,
so a switch costs O(S^2) and the path O(S^3) (Gast, Gaujal and Khun, Testing indexability and
computing Whittle and Gittins index in subcubic time). Two things make it fast:

- The rank-one terms wait in a block and are folded in by one matrix product.
- A column of X is needed only to switch its own state, so it is dropped once that state is passive.
  If a state has to come back, through a tie or non-indexability, the sweep restarts with all columns.
"""

import numpy as np

from slotwise_solver.bandits.indices import blas
from slotwise_solver.bandits.indices.blas import Scratch
from slotwise_solver.bandits.indices.result import INDEXABLE, NON_INDEXABLE, SINGULAR
from slotwise_solver.core.arrays import MAX_MAGNITUDE, Floats, Ints
from slotwise_solver.core.jit import kernel, stage

UNCHECKED_INPUT, PENDING, _NEEDS_ALL_COLUMNS = range(SINGULAR + 1, SINGULAR + 4)

_BLOCK = 32
_TILE = 16
ROUNDING = 2e-14  # relative noise in a line, before ill-conditioning amplifies it
CLEARLY = 1e3  # a state counts as having been passive once its advantage is this many times the noise
SMALLEST_PIVOT = 1e-9


@kernel
def sweep_batch(transitions: Floats, rewards: Floats, discount: float, indices: Floats, status: Ints) -> int:
    """Fill `indices` [B, S] and `status` [B] for the PENDING arms; return the largest status.

    A SINGULAR arm's row of `indices` holds the policy that could not be evaluated, 1 where it serves.
    """
    size = rewards.shape[2]
    square = np.empty((2, size, size))
    block = np.empty((2, min(size, _BLOCK), size))
    vectors = np.empty((4, size))
    places = np.empty((2, size), np.int64)
    work = blas.scratch(size)
    factors, columns = square[0], square[1]
    worst = INDEXABLE
    for arm in range(len(rewards)):
        if status[arm] != PENDING:
            continue
        outcome = UNCHECKED_INPUT
        if is_clean(transitions[arm], rewards[arm]):
            for keep_columns in (False, True):
                if not response(transitions[arm], discount, factors, columns, work):
                    indices[arm].fill(1.0)
                    outcome = SINGULAR
                    break
                outcome = _sweep(
                    rewards[arm], columns, keep_columns, indices[arm], block, vectors, places, work
                )
                if outcome != _NEEDS_ALL_COLUMNS:
                    break
        status[arm] = outcome
        worst = max(worst, outcome)
    return worst


@stage
def is_clean(transitions: Floats, rewards: Floats) -> bool:
    """Whether the rewards are in range and the rows are distributions as they stand."""
    clean = True
    for action in range(2):
        for state in range(rewards.shape[1]):
            total, magnitude = 0.0, 0.0
            for to in range(rewards.shape[1]):
                total += transitions[action, state, to]
                magnitude += abs(transitions[action, state, to])
            clean &= (abs(total - 1.0) < 1e-13) & (magnitude == total)
            clean &= abs(rewards[action, state]) <= MAX_MAGNITUDE
    return clean


@stage
def response(transitions: Floats, discount: float, factors: Floats, columns: Floats, work: Scratch) -> bool:
    """Write X.T for the policy that always serves to `columns`; False if its matrix is singular.

    Rows of P1 - P0 sum to 0, so adding a constant to I - discount P1 leaves X as it is. The sum is
    well conditioned up to discount 1, where it gives the bias of a unichain policy.
    """
    size = len(factors)
    shift = discount / size
    for state in range(size):
        for to in range(size):
            factors[state, to] = shift - discount * transitions[1, state, to]
        factors[state, state] += 1.0
    for start in range(0, size, _TILE):
        for to in range(size):
            for state in range(start, min(start + _TILE, size)):
                columns[to, state] = discount * (transitions[1, state, to] - transitions[0, state, to])
    blas.factor(factors, work)
    for state in range(size):
        if abs(factors[state, state]) < SMALLEST_PIVOT:
            return False
    blas.solve_factored(factors, columns, work)
    return True


@stage
def _sweep(
    rewards: Floats,
    columns: Floats,
    keep_columns: bool,
    indices: Floats,
    block: Floats,
    vectors: Floats,
    places: Ints,
    scratch: Scratch,
) -> int:
    """One arm's path. The present X[s, state_at[j]] is columns[j, s] - sum_k rows[k, j] * terms[k, s]."""
    size = len(indices)
    terms, rows = block[0], block[1]
    gain, work, lowest = vectors[0], vectors[1], vectors[2]
    side = vectors[3]  # +1 served, -1 passive
    state_at, refused_at = places[0], places[1]

    # Start by serving everywhere. X ignores a constant in the rewards, so take it out first.
    for state in range(size):
        gain[state] = rewards[1, state] - rewards[0, state]
        work[state], side[state], lowest[state] = 1.0, 1.0, 0.0
        state_at[state], refused_at[state] = state, -1
    scale = 0.0
    for to in range(size):
        scale = max(scale, abs(rewards[1, to] - rewards[0, to]), abs(rewards[1, to] - rewards[1, 0]))
        reward = rewards[1, to] - rewards[1, 0]
        for state in range(size):
            gain[state] += columns[to, state] * reward

    live, waiting, served, switches = size, 0, size, 0
    price, noise, outcome = -np.inf, ROUNDING * size, INDEXABLE
    refused, refused_price = -1, np.inf
    while True:
        # The next breakpoint.
        state, crossing = -1, np.inf
        for s in range(size):
            at = gain[s] / work[s]
            if (at < crossing) & (side[s] * work[s] > noise) & (refused_at[s] != switches):
                state, crossing = s, at
        if refused >= 0 and (state < 0 or crossing > refused_price + noise * (scale + abs(crossing))):
            break
        if state < 0:
            if served == 0:
                return outcome
            break
        price = max(price, crossing)

        # Lines are straight between breakpoints, so a passive state that is ever tied or better
        # off served shows it at one of them.
        slack = noise * (scale + abs(price))
        for s in range(size):
            advantage = gain[s] - price * work[s]
            if side[s] < 0:
                lowest[s] = min(lowest[s], advantage)
                if advantage >= -slack:
                    if lowest[s] < -CLEARLY * slack:
                        outcome = NON_INDEXABLE
                        indices[s] = price
                    elif abs(work[s]) <= noise:  # tied over a range of prices, and ties count as served
                        indices[s] = price
        if side[state] < 0 and not keep_columns:
            return _NEEDS_ALL_COLUMNS

        # The state's column of X, brought up to date.
        place = 0
        while state_at[place] != state:
            place += 1
        for s in range(size):
            terms[waiting, s] = columns[place, s]
        for k in range(waiting):
            weight = rows[k, place]
            for s in range(size):
                terms[waiting, s] -= weight * terms[k, s]
        pivot = 1.0 + side[state] * terms[waiting, state]
        if pivot < SMALLEST_PIVOT:
            # The switch makes the policy multichain, which a state tied with this one may yet avoid.
            refused, refused_price, refused_at[state] = state, min(refused_price, price), switches
            continue
        refused, refused_price = -1, np.inf

        # Switch the state.
        own_gain, own_work, factor, growth = gain[state], work[state], side[state] / pivot, 0.0
        for s in range(size):
            term = terms[waiting, s] * factor
            terms[waiting, s] = term
            gain[s] -= own_gain * term
            work[s] -= own_work * term
            growth += term * term
        noise = max(noise, ROUNDING * np.sqrt(growth))
        if noise > ROUNDING / SMALLEST_PIVOT or switches > 100 * size:
            refused = state
            break
        indices[state] = price
        served -= int(side[state])
        side[state] = -side[state]
        switches += 1

        if not keep_columns:
            live -= 1
            state_at[place] = state_at[live]
            for s in range(size):
                columns[place, s] = columns[live, s]
            for k in range(waiting):
                rows[k, place] = rows[k, live]

        # The state's row of X completes the rank-one term.
        for j in range(live):
            rows[waiting, j] = columns[j, state]
        for k in range(waiting):
            weight = terms[k, state]
            for j in range(live):
                rows[waiting, j] -= weight * rows[k, j]
        waiting += 1
        if waiting == len(terms):
            if live:
                blas.subtract_product(columns, live, rows, terms, scratch)
            waiting = 0

    for s in range(size):
        indices[s] = (side[s] > 0) != (s == refused)
    return SINGULAR
