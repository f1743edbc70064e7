"""A slice's limits are promises too. In a cell without flows, their one price falls on all of its arms.

Its shares are of the capacity that was offered. It is owed no more than it could have used,
so an idle one saves up no debt.
"""

import numpy as np

from slotwise_solver.core.cells.slices import Slices
from slotwise_solver.core.jit import stage
from slotwise_solver.core.records import Rows
from slotwise_solver.engine.step.guard import debts
from slotwise_solver.engine.step.situation import Arrays
from slotwise_solver.engine.step.state import DebtTerms


def terms_of(slices: Slices) -> Rows[DebtTerms]:
    """[2, slices]: of the floors, and of the caps."""
    limits = np.array([slices.least, slices.most])
    pace = np.where(limits == [[1], [0]], 0.0, np.maximum(limits, 1e-9))
    return DebtTerms.of(budget=limits * [[-1], [1]], step=1, units=1, pace=pace, room=np.inf, planned=np.nan)


@stage
def steer(s: Arrays, run: int, spread: float) -> None:
    arms, uses, members = s.arms[run], s.uses[run], s.members
    prices = np.zeros(len(uses))
    for k in range(len(uses)):
        use = uses[k]
        for side in range(2):
            own, gains = s.slice_terms[side][k], s.gains[side - 2]
            budget, account = own.budget * s.clock[run].offered, s.slice_debts[side, run, k]
            seen = use.last_used + (max(-budget - use.wanted, 0.0) if gains.sign < 0 else 0.0)
            excess = gains.sign * seen - budget if use.slots and s.clock[run].offered else np.nan
            prices[k] -= (
                gains.sign * debts.steer(account, own, gains, excess, use.slots, 1.0, own.pace, spread)[0]
            )
        use.wanted = 0.0
    for n in range(len(members)):
        if members[n].slice >= 0:
            arms[n].share_price += prices[members[n].slice] * members[n].weight
            uses[members[n].slice].wanted += _wanted(s, run, n) * members[n].part


@stage
def _wanted(s: Arrays, run: int, n: int) -> float:
    """1 if the arm could use a unit."""
    arm, room = s.arms[run][n], 0
    for h, capacity in enumerate(s.capacities):
        room += capacity * s.allowed[n, h]
    return 1.0 * (room > 0 and arm.available and arm.usable)
