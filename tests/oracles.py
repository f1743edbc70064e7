"""Answers worked out from the definitions, sharing no code with the product."""

import itertools
from fractions import Fraction
from itertools import pairwise

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import linprog


def _solve_exactly(matrix, right):
    """Gauss-Jordan elimination on fractions; None if the matrix is singular."""
    table = np.hstack([matrix, right])
    size = len(table)
    for k in range(size):
        pivot = next((i for i in range(k, size) if table[i, k] != 0), None)
        if pivot is None:
            return None
        table[[k, pivot]] = table[[pivot, k]]
        table[k] = table[k] / table[k, k]
        for i in range(size):
            if i != k:
                table[i] = table[i] - table[i, k] * table[k]
    return table[:, size:]


def exact_whittle(transitions, rewards, discount):
    """(indexable, highest price at which each state is served), by trying every policy in exact arithmetic.

    None if some policy is multichain at discount 1.
    """
    exact = np.vectorize(Fraction, otypes=[object])
    transitions, rewards, discount = exact(transitions), exact(rewards), Fraction(discount)
    size = rewards.shape[1]
    states = np.arange(size)
    lines = []
    for policy in map(np.array, itertools.product((0, 1), repeat=size)):
        matrix = exact(np.eye(size)) - discount * transitions[policy, states]
        if discount == 1:
            matrix[:, 0] = Fraction(1)  # the gain takes the place of state 0's bias, which is 0
        values = _solve_exactly(matrix, np.stack([rewards[policy, states], exact(policy.astype(float))], 1))
        if values is None:
            return None
        if discount == 1:
            values[0] = 0
        future = discount * (transitions[1] - transitions[0]) @ values
        lines.append((2 * policy - 1, rewards[1] - rewards[0] + future[:, 0], 1 + future[:, 1]))

    def advantage(price, candidates):
        return next((g - price * w for side, g, w in candidates if min(side * (g - price * w)) >= 0), None)

    roots = {(g / w, i) for i, line in enumerate(lines) for g, w in zip(*line[1:], strict=True) if w}
    corners = sorted({price for price, i in roots if advantage(price, [lines[i]]) is not None})
    between = [(a + b) / 2 for a, b in itertools.pairwise(corners)]
    prices = sorted([corners[0] - 1, *corners, *between, corners[-1] + 1])
    served = np.array([advantage(price, lines) >= 0 for price in prices], dtype=bool)
    indexable = not (served[1:] & ~served[:-1]).any()
    return indexable, np.array([float(prices[np.flatnonzero(column)[-1]]) for column in served.T])


def optimal_advantage(transitions, rewards, discount, price):
    """Q(s, 1) - Q(s, 0) of the arm that pays `price` when served, by policy iteration."""
    transitions, rewards = np.asarray(transitions, float), np.asarray(rewards, float) - [[0], [price]]
    states = np.arange(rewards.shape[1])
    policy = np.zeros(len(states), int)
    while True:
        matrix = np.eye(len(states)) - discount * transitions[policy, states]
        q = rewards + discount * transitions @ np.linalg.solve(matrix, rewards[policy, states])
        better = q[1 - policy, states] > q[policy, states] + 1e-11
        if not better.any():
            return q[1] - q[0]
        policy = np.where(better, 1 - policy, policy)


def stationary_bound(cell):
    """The fluid bound as one LP over every cohort's states and actions; None if it is infeasible."""
    flows, rewards, uses, guarantees, bounds = [], [], [], [], []
    actions, budget = 1 + len(cell.resources), cell.spec.weight_budget
    for cohort, count in zip(cell.cohorts, cell.counts, strict=True):
        tables, terms = cohort.model.tables(), cohort.terms
        size, each = tables.rewards.shape[1], np.minimum(np.arange(actions), len(tables.rewards) - 1)
        balance = np.tile(np.eye(size), actions) - tables.transitions[each].reshape(-1, size).T
        flows.append(np.vstack([np.ones(actions * size), balance]))
        rewards.append(count * tables.rewards[each].ravel())
        use = np.repeat(np.eye(actions)[1:], size, axis=1)
        served, excess = use.sum(axis=0), np.zeros(actions * size)
        uses.append(count * np.vstack([use, terms.weight * served * (budget is not None)]))
        if terms.min_share is not None:
            excess = terms.min_share - served
        elif terms.max_share is not None:
            excess = served - terms.max_share
        elif terms.penalty_budget is not None:
            excess = tables.penalties[each].ravel() - terms.penalty_budget
        guarantees.append(excess[None] * np.tile(np.arange(size) < size - tables.away, actions))
        too_heavy = budget is not None and terms.weight > budget
        for barred in (False, *(too_heavy or name in terms.barred for name in cell.resources)):
            bounds += [(0, 0 if barred else None)] * size
    solution = linprog(
        -np.concatenate(rewards),
        np.vstack([np.hstack(uses), block_diag(*guarantees)]),
        np.concatenate([cell.access.capacities, [budget or 0], np.zeros(len(guarantees))]),
        block_diag(*flows),
        np.concatenate([np.eye(len(flow))[0] for flow in flows]),
        bounds,
    )
    return -solution.fun if solution.status == 0 else None


def liu_zhao(belief, p01, p11, discount):
    """The Whittle index of a perfectly observed channel in closed form.

    Liu and Zhao, Indexability of restless bandit problems and optimality of Whittle index for dynamic
    multichannel access.
    """
    w, b, stationary = belief, discount, p01 / (1 + p01 - p11)

    def aged(belief, slots=1):
        return stationary + (p11 - p01) ** slots * (belief - stationary)

    if not min(p01, p11) < w < max(p01, p11):
        return w
    if p11 >= p01:
        if w >= stationary:
            return w / (1 - b * p11 + b * w)
        wait = next(slots for slots in itertools.count() if aged(p01, slots) > w)
        scale = (1 - b * p11) * (1 - b ** (wait + 1)) + (1 - b) * b ** (wait + 1) * aged(p01, wait)
        c1, c2 = (1 - b * p11) * (1 - b**wait) / scale, b**wait * aged(p01, wait) / scale
        drift = w - b * aged(w)
        tail = b * (1 - b * p11) - b * drift
        return (drift + c2 * (1 - b) * tail) / (1 - b * p11 - c1 * tail)
    if w >= aged(p11):
        return (b * p01 + w * (1 - b)) / (1 + b * (p01 - w))
    scale = 1 + (1 + b) * b * p01 - b**2 * aged(p11)
    c3, c4 = (1 - b * (1 - p01)) / scale, (b * aged(p11) * (1 - b) + b**2 * p01) / scale
    if w >= stationary:
        top = (1 - b + b * c4) * (b * p01 + w * (1 - b))
        return top / (1 - b * (1 - p01) - c3 * (b**2 * p01 + b * w - b**2 * w))
    drift = b * aged(w) - b * p01 - w
    return ((1 - b) * -drift - c4 * b * drift) / (1 - b * (1 - p01) + c3 * b * drift)


def can_be_laid_out(owned, capacities):
    """Whether runs with these units by resource fit side by side in the band."""
    spans = sorted((own.nonzero()[0][0], own.nonzero()[0][-1], place) for place, own in enumerate(owned))
    whole = all((owned[k][a + 1 : b] == np.maximum(capacities[a + 1 : b], 1)).all() for a, b, k in spans)
    return whole and all(left[1] <= right[0] for left, right in pairwise(spans))
