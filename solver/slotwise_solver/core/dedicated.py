"""Dedicated shares: the units of a slot that are reserved for one slice, even if it leaves them idle."""

from slotwise_solver.core.arrays import Floats, Ints
from slotwise_solver.core.jit import leaf
from slotwise_solver.core.records import Rows
from slotwise_solver.core.state import SliceUse


@leaf
def reserve(uses: Rows[SliceUse], shares: Floats, capacity: int, units: Ints) -> None:
    """Fill in `units` [K + 1], the units reserved for each slice. The last, for arms in no slice, is 0.

    `shares` is [K], or empty if no slice has a dedicated share. Fractions of a unit go to the next slot.
    """
    left = capacity
    for k in range(len(units)):
        units[k] = 0
    for k in range(len(shares)):
        due = uses[k].unreserved + shares[k] * capacity
        units[k] = min(int(due + 1e-9), left)
        uses[k].unreserved, left = min(due - units[k], 2.0) * (shares[k] > 0), left - units[k]
