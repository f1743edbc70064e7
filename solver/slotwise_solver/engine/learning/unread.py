"""The slots of a cell of flows that have not been counted yet.

What such a cell learns changes only its bound, so nothing is counted until somebody asks for that. The slots
wait here meanwhile, and the oldest are dropped, as from the service's log.
"""

from collections import deque

from slotwise_solver.core.arrays import Ints
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.cells.limits import slots_in_process
from slotwise_solver.core.history import Logged, places_among


class UnreadSlots:
    def __init__(self) -> None:
        self._slots, self._most = deque[tuple[Ints, Logged]](), 0

    def add(self, cell: Cell, serials: Ints, logged: Logged) -> None:
        if not self._slots or self._slots[-1][0] is not serials:
            self._most = slots_in_process(cell)
        self._slots.append((serials, logged))
        while len(self._slots) > self._most:
            self._slots.popleft()

    def take(self, serials: Ints) -> list[Logged]:
        """All of them, in the order of the roster that has these `serials`."""
        slots, self._slots = self._slots, deque()
        return [
            own if then is serials else own.rearranged(places_among(serials, then)) for then, own in slots
        ]
