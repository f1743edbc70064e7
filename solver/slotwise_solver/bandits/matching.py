"""Maximum-weight matching of many arms to few resources with capacities.

Arms enter one at a time, best first, and the matching stays optimal for those that have entered. Each
resource has a price, and an arm that cannot pay any is passed over at once. Otherwise Dijkstra's
algorithm finds its cheapest chain of displacements. That search runs over the H resources alone: the
edge from one to another is the least that any arm on the first would lose by moving to the second.

Those minima sit at the root of a tree for each resource, whose leaves are blocks of at least H arms.
So memory is O(N H), and a move costs O(H log N).
"""

import numpy as np
from numpy.typing import ArrayLike

from slotwise_solver.core.arrays import MAX_MAGNITUDE, Floats, Ints, as_floats, check_finite, owned
from slotwise_solver.core.jit import kernel, leaf, stage
from slotwise_solver.core.sorting import stable_order


def match(weights: ArrayLike, capacities: ArrayLike) -> Ints:
    """The assignment of arms to resources with the largest total weight.

    Args:
        weights: [N, H]. Minus infinity bars a pair. An arm is never placed at a negative weight.
        capacities: [H], whole numbers from 0.

    Returns:
        [N]: 0 for an arm that is not served, else its resource, counted from 1. Of equal arms the
        earlier is served.

    Raises:
        ValueError: For NaN, plus infinity, or a wrong shape or capacity.
    """
    table, limits = as_floats(weights, "weights"), as_floats(capacities, "capacities")
    if table.ndim != 2 or limits.shape != table.shape[1:]:
        raise ValueError(
            f"weights must be [N, H] and capacities [H], not {list(table.shape)} and {list(limits.shape)}"
        )
    if not ((limits >= 0) & (limits == np.floor(limits))).all():
        raise ValueError(f"capacities must be whole numbers from 0, not {limits.tolist()}")
    if not table.max(initial=0.0) <= MAX_MAGNITUDE:
        check_finite(np.maximum(table, 0.0), "weights")
    room = np.minimum(limits, len(table)).astype(np.int64)
    actions: Ints = match_runs(owned(table)[None], room, np.arange(len(table))[None])[0]
    return actions


@kernel
def match_runs(weights: Floats, capacities: Ints, order: Ints) -> Ints:
    """`match` for R runs: weights [R, N, H] give actions [R, N]. Ties go to the first in `order` [R, N]."""
    runs, count, resources = weights.shape
    actions = np.zeros((runs, count), np.int64)
    for run in range(runs):
        losses, willing = np.full(count, np.inf), 0
        for place in range(count):
            for h in range(resources):
                if capacities[h] > 0:
                    losses[place] = min(losses[place], -weights[run, order[run, place], h])
            willing += losses[place] <= 0
        arms = stable_order(losses)[:willing]
        for i in range(willing):
            arms[i] = order[run, arms[i]]
        table = np.zeros((len(arms), resources + 1))  # the last column is for being unserved
        for i in range(len(arms)):
            for h in range(resources):
                weight = weights[run, arms[i], h]
                table[i, h] = weight if capacities[h] > 0 and weight >= 0 else -np.inf
        placed = _assign(table, capacities.copy())
        for i in range(len(arms)):
            actions[run, arms[i]] = (placed[i] + 1) % (resources + 1)
    return actions


@stage
def _assign(table: Floats, room: Ints) -> Ints:
    """The column of `table` [N, H + 1] that each arm gets. The last one, `unserved`, has no capacity limit.

    `room` [H] is used up. losses[h, node, g] is the least weight that an arm under that node of resource h's
    tree loses by moving to g, and node 1 is the root.
    """
    count, unserved = table.shape[0], len(room)
    block, leaves, width = max(unserved, 8), 1, unserved + 1
    while leaves * block < count:
        leaves *= 2
    losses = np.full((unserved, 2 * leaves, width), np.inf)
    placed, prices = np.full(count, unserved), np.zeros(width)
    distance, before, done = np.empty(width), np.empty(width, np.int64), np.empty(width, np.bool_)

    for arm in range(count):
        # Search until the nearest node is a resource with room, or being unserved.
        for h in range(width):
            distance[h], before[h], done[h] = prices[h] - table[arm, h], -1, False
        while True:
            node = unserved
            for h in range(unserved):
                if not done[h] and (
                    distance[h] < distance[node] or (distance[h] == distance[node] and room[h] > 0)
                ):
                    node = h
            if node == unserved or room[node] > 0:
                break
            done[node] = True
            base = distance[node] - prices[node]
            for h in range(width):
                through = base + losses[node, 1, h] + prices[h]
                if through < distance[h] and not done[h]:
                    distance[h], before[h] = through, node
        for h in range(unserved):
            if done[h]:
                prices[h] += distance[node] - distance[h]
        if node < unserved:
            room[node] -= 1

        # Walk the chain back, moving one arm along each edge.
        while before[node] >= 0:
            source = before[node]
            mover = _cheapest(table, placed, losses, source, node, block)
            placed[mover] = node
            _refresh(table, placed, losses, source, mover // block, block)
            if node < unserved:
                _refresh(table, placed, losses, node, mover // block, block)
            node = source
        if node < unserved:
            placed[arm] = node
            _refresh(table, placed, losses, node, arm // block, block)
    return placed


@leaf
def _cheapest(table: Floats, placed: Ints, losses: Floats, source: int, target: int, block: int) -> int:
    """The arm on `source` that loses least by moving to `target`; of several, the one that entered last."""
    leaves, node, least = losses.shape[1] // 2, 1, losses[source, 1, target]
    while node < leaves:
        node = 2 * node + int(losses[source, 2 * node + 1, target] == least)
    arm: int = min((node - leaves + 1) * block, len(placed)) - 1
    while placed[arm] != source or table[arm, source] - table[arm, target] != least:
        arm -= 1
    return arm


@leaf
def _refresh(table: Floats, placed: Ints, losses: Floats, resource: int, leaf: int, block: int) -> None:
    """Recompute a leaf of a resource's tree, and then its ancestors until one does not change."""
    width, node = table.shape[1], losses.shape[1] // 2 + leaf
    for h in range(width):
        losses[resource, node, h] = np.inf
    for arm in range(leaf * block, min((leaf + 1) * block, len(placed))):
        if placed[arm] == resource:
            for h in range(width):
                loss = table[arm, resource] - table[arm, h]
                losses[resource, node, h] = min(losses[resource, node, h], loss)
    changed = True
    while node > 1 and changed:
        node, changed = node // 2, False
        for h in range(width):
            least = min(losses[resource, 2 * node, h], losses[resource, 2 * node + 1, h])
            changed |= least != losses[resource, node, h]
            losses[resource, node, h] = least
