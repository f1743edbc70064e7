"""One arm at fixed prices, solved by policy iteration.

`transitions` is [A, S, S] or [2, S, S], where the last matrix serves for all later actions. Other
tables are [S, A], and a reward of minus infinity bars an action.
"""

import numpy as np

from slotwise_solver.bandits.indices import blas
from slotwise_solver.core.arrays import Floats, Ints, owned
from slotwise_solver.core.jit import kernel, stage

LONG_RUN = 1 - 1e-8
"""The discount that stands for the long-run average. Unlike 1, it gives a multichain policy a value."""


def advantages(transitions: Floats, rewards: Floats, discount: float) -> Floats:
    """[S, A - 1]: Q(s, a) - Q(s, 0) under the optimal policy; 0 for a barred action."""
    policy, start = np.zeros(len(rewards), np.int64), np.full(len(rewards), 1 / len(rewards))
    q, _ = optimise(owned(transitions), owned(rewards), min(discount, LONG_RUN), start, policy)
    return np.where(q[:, 1:] > -np.inf, q[:, 1:] - q[:, :1], 0.0)


@kernel
def optimise(
    transitions: Floats, rewards: Floats, discount: float, initial: Floats, policy: Ints
) -> tuple[Floats, Floats]:
    """Improve `policy` in place; return Q less a constant, and the share of discounted time in each state."""
    size, actions = rewards.shape
    last = len(transitions) - 1
    factors, values, q = np.empty((size, size)), np.empty(size), np.empty((size, actions))
    work = blas.scratch(size)
    for round in range(1000):
        # The constant keeps the matrix well conditioned near discount 1, as in `sweep.response`.
        for s in range(size):
            action = min(policy[s], last)
            for to in range(size):
                factors[s, to] = discount * (1 / size - transitions[action, s, to])
            factors[s, s] += 1
            values[s] = rewards[s, policy[s]]
        blas.factor(factors, work)
        blas.solve_vector(factors, values, work, False)

        # Rounding could make a policy cycle, so the gain that counts grows with the rounds.
        margin = 1e-14 * 2.0 ** min(round // 8, 20) * np.abs(values).max()
        changed = False
        for s in range(size):
            future = 0.0
            for action in range(actions):
                if action <= last:
                    future = 0.0
                    for to in range(size):
                        future += transitions[action, s, to] * values[to]
                q[s, action] = rewards[s, action] + discount * future
            for action in range(actions):
                if q[s, action] > q[s, policy[s]] + margin:
                    policy[s], changed = action, True
        if not changed:
            break
    occupancy = (1 - discount) * initial + discount / size
    blas.solve_vector(factors, occupancy, work, True)
    return q, occupancy


@kernel
def best_mix(
    transitions: Floats,
    rewards: Floats,
    excess: Floats,
    costs: Floats,
    initial: Floats,
    safest: Floats,
    policy: Ints,
) -> tuple[Floats, float]:
    """The most that the arm can earn in the long run, less `costs` [A], with a mean `excess` of at most 0.

    Returns its record (see `record`) and the smallest penalty price that holds it there. `safest` is
    the record of any policy that keeps the guarantee. The dual is convex and piecewise linear in the
    penalty price, so each probe is where the best lines from either side cross.
    """
    net = rewards - costs
    over = record(transitions, net, rewards, excess, initial, policy)
    within, penalty_price = safest, 0.0
    if over[1] <= 1e-9:
        return over, 0.0
    for _ in range(100):
        high, low = _earning(over, costs), _earning(within, costs)
        penalty_price = max((high - low) / (over[1] - within[1]), 0.0)
        found = record(transitions, net - penalty_price * excess, rewards, excess, initial, policy)
        lift = _earning(found, costs) - high - penalty_price * (found[1] - over[1])
        if lift <= 1e-11 * (1 + abs(high) + penalty_price):
            break
        if found[1] <= 1e-9:
            within = found
        else:
            over = found
    weight = max(-within[1], 0.0) / (over[1] - within[1])
    return weight * over + (1 - weight) * within, penalty_price


@kernel
def record(
    transitions: Floats, aim: Floats, rewards: Floats, excess: Floats, initial: Floats, policy: Ints
) -> Floats:
    """[2 + A]: the mean reward, the mean excess and each action's share, under the best policy for `aim`."""
    _, occupancy = optimise(transitions, aim, LONG_RUN, initial, policy)
    means = np.zeros(2 + rewards.shape[1])
    for s in range(len(policy)):
        means[0] += occupancy[s] * rewards[s, policy[s]]
        means[1] += occupancy[s] * excess[s, policy[s]]
        means[2 + policy[s]] += occupancy[s]
    return means


@stage
def _earning(means: Floats, costs: Floats) -> float:
    total = float(means[0])
    for action in range(len(costs)):
        if means[2 + action] != 0:  # a barred action's cost is infinite
            total -= costs[action] * means[2 + action]
    return total
