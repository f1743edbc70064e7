"""The units of a slot that only one slice may have, whether or not it uses them."""

from slotwise_solver.core.arrays import Floats, Ints
from slotwise_solver.core.jit import leaf
from slotwise_solver.core.records import Rows
from slotwise_solver.core.state import SliceUse


@leaf
def reserve(uses: Rows[SliceUse], shares: Floats, capacity: int, units: Ints) -> None:
    """Fill in `units` [K + 1] by slice, and last 0 for the arms that have none.

    `shares` is [K], or empty if no slice has a dedicated share. A part of a unit is carried to the next slot.
    """
    left = capacity
    for k in range(len(units)):
        units[k] = 0
    for k in range(len(shares)):
        due = uses[k].unreserved + shares[k] * capacity
        units[k] = min(int(due + 1e-9), left)
        uses[k].unreserved, left = min(due - units[k], 2.0) * (shares[k] > 0), left - units[k]
