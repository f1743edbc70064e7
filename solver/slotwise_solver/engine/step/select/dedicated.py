"""The units of a slot that only one slice may have, whether or not it uses them."""

import numpy as np

from slotwise_solver.core.arrays import Floats, Ints
from slotwise_solver.core.jit import kernel, stage
from slotwise_solver.core.sorting import stable_order
from slotwise_solver.engine.step.select.ties import ranks
from slotwise_solver.engine.step.situation import Arrays


@stage
def reserved_units(s: Arrays, run: int, capacity: int) -> Ints:
    """By slice, and last 0 for the arms that have none. Parts of a unit are carried to the next slot."""
    units, left = np.zeros(len(s.radio_slices), np.int64), capacity
    for k in range(len(s.dedicated)):
        use = s.uses[run][k]
        due = use.unreserved + s.dedicated[k] * capacity
        units[k] = min(int(due + 1e-9), left)
        use.unreserved, left = min(due - units[k], 2.0) * (s.dedicated[k] > 0), left - units[k]
    return units


@kernel
def keep_out(s: Arrays, bids: Floats, slot: int) -> None:
    """For arms that take one unit each: bar those, from the lowest bid up, for which no unit is left."""
    capacity, all_ranks = min(s.capacities.sum(), s.slot[0].max_grants), ranks(s, slot)
    for run in range(len(bids)):
        reserved, senior = reserved_units(s, run, capacity), stable_order(all_ranks[run])
        common, keys = capacity - reserved.sum(), np.full(len(senior), np.inf)
        for place, n in enumerate(senior):
            for h in range(bids.shape[2]):
                keys[place] = min(keys[place], -bids[run, n, h]) if s.capacities[h] else keys[place]
        for place in stable_order(keys):
            n = senior[place]
            if reserved[s.members[n].slice]:
                reserved[s.members[n].slice] -= 1
            elif common:
                common -= 1
            else:
                for h in range(bids.shape[2]):
                    bids[run, n, h] = -np.inf
