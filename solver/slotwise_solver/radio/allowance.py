"""The airtime that a user's deadlines may cost: the share of a flow of several times their priority.

Divide the cell by priority, but give no user more than it would like. The users that are satisfied so leave
the airtime S to the others, whose priorities add up to P. With f = `deadline_priority`, a flow of priority p
whose user has priority u among those may then cost

    S x f p / (f p + P - u).

Within a slice, that part is of no less than the slice's floor and no more than its cap.
"""

import numpy as np

from slotwise_solver.core.jit import stage
from slotwise_solver.radio.records import Radio, awake


@stage
def of_deadlines(radio: Radio) -> None:
    """Fill in each arm's `allowance`, from its `demand`. A satisfied user has no limit."""
    terms, standings, users, supply = radio.terms, radio.standings, radio.users, radio.slot.supply
    for n in awake(radio):
        users[n].demand, users[n].counted_in = 0.0, -2
        users[terms[n].user].demand += standings[n].demand

    # Water-filling: each round satisfies more users, which leaves more to each of the others.
    each, spare, rivals = 0.0, supply, 0.0
    while True:
        spare, rivals = supply, 0.0
        for n in awake(radio):
            satisfied = users[n].demand <= each * terms[n].user_priority
            spare, rivals = (
                spare - users[n].demand * satisfied,
                rivals + terms[n].user_priority * (not satisfied),
            )
        if not (rivals and spare / rivals > each):
            break
        each = spare / rivals

    in_slice = np.zeros(len(radio.slices))
    for n in awake(radio):
        own, user = terms[n], users[terms[n].user]
        if standings[n].demand > each * own.user_priority * own.user_part and user.counted_in != own.slice:
            in_slice[own.slice] += own.user_priority
            user.counted_in = own.slice
    for n in awake(radio):
        own, limits, standings[n].allowance = terms[n], radio.slices[terms[n].slice], np.inf
        if own.deadline and users[own.user].demand > each * own.user_priority and rivals:
            raised = radio.parameters.deadline_priority * own.priority
            part = supply * raised / (raised + max(in_slice[own.slice] - own.user_priority, 0.0))
            in_cell = spare * raised / (raised + rivals - own.user_priority)
            standings[n].allowance = min(max(in_cell, limits.floor * part), limits.cap * part)
