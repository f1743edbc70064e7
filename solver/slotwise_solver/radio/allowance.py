"""The airtime that a user's deadlines may cost: the share of a flow of several times their priority.

Divide the cell by priority, but give no user more than it would like. The users that are satisfied so leave
the airtime S to the others, whose priorities add up to P. With f = `deadline_priority`, a flow of priority p
whose user has priority u among those may then cost

    S x f p / (f p + P - u).

Within a slice, that part is of no less than the slice's floor and no more than its cap.
"""

import numpy as np

from slotwise_solver.core.arrays import Floats
from slotwise_solver.core.jit import stage
from slotwise_solver.radio.records import Radio, awake


@stage
def of_deadlines(radio: Radio, demands: Floats) -> Floats:
    """[N], from the airtime that each arm would like. A satisfied user has no limit."""
    terms, supply = radio.terms, radio.slot.supply
    wanted = np.zeros(len(terms))
    for n in awake(radio):
        wanted[terms[n].user] += demands[n]

    # Water-filling: each round satisfies more users, which leaves more to each of the others.
    each, spare, rivals = 0.0, supply, 0.0
    while True:
        spare, rivals = supply, 0.0
        for n in awake(radio):
            satisfied = wanted[n] <= each * terms[n].user_priority
            spare, rivals = spare - wanted[n] * satisfied, rivals + terms[n].user_priority * (not satisfied)
        if not (rivals and spare / rivals > each):
            break
        each = spare / rivals

    in_slice, counted = np.zeros(len(radio.slices)), np.full(len(terms), -2)
    for n in awake(radio):
        if (
            demands[n] > each * terms[n].user_priority * terms[n].user_part
            and counted[terms[n].user] != terms[n].slice
        ):
            in_slice[terms[n].slice] += terms[n].user_priority
            counted[terms[n].user] = terms[n].slice
    allowances = np.full(len(terms), np.inf)
    for n in awake(radio):
        own, limits = terms[n], radio.slices[terms[n].slice]
        if own.deadline and wanted[own.user] > each * own.user_priority and rivals:
            raised = radio.parameters.deadline_priority * own.priority
            part = supply * raised / (raised + max(in_slice[own.slice] - own.user_priority, 0.0))
            in_cell = spare * raised / (raised + rivals - own.user_priority)
            allowances[n] = min(max(in_cell, limits.floor * part), limits.cap * part)
    return allowances
