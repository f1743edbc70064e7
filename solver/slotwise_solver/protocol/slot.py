"""A slot from its request to its log entry. `Scheduler` and the service both take these three steps:

placed = Slot.place(live, parsed, epochs)   # a repeat is answered from the log
slot = Slot(live, parsed, placed)           # may refuse; nothing has changed yet
slot.serve(history)                         # joins, late feedback, the step and expiries
"""

from collections.abc import Sequence

import numpy as np

from slotwise_solver.core.errors import Refusal
from slotwise_solver.core.history import Logged
from slotwise_solver.engine.live_cell import LiveCell
from slotwise_solver.protocol import change_events, membership
from slotwise_solver.protocol.entries import SKIPPING
from slotwise_solver.protocol.numbering import Epochs, Placed, place
from slotwise_solver.protocol.parsing import Parsed
from slotwise_solver.protocol.reading import Context

_NOBODY = frozenset[str]()


class Slot:
    """`context.cell` includes the arms that join in this slot. `decision` and `logged` are in its order."""

    def __init__(self, live: LiveCell, parsed: Parsed, placed: Placed) -> None:
        self._live, self._request, self.placed = live, parsed.request, placed
        self.context = Context(live.cell, live.memory.slot, live.roster, live.departed)
        self.reading, self.context.cell, self.joined = membership.read_with_joins(
            parsed, placed, self.context
        )

    @staticmethod
    def place(live: LiveCell, parsed: Parsed, epochs: Epochs) -> Placed:
        if parsed.fault and live.cell.spec.bad_entries != "skip":
            raise Refusal(f"{parsed.fault}. {SKIPPING}")
        return place(parsed.request, live.memory.slot, epochs, live.cell.spec.slot_modulus)

    def serve(self, history: Sequence[Logged]) -> None:
        """Decide the slot, and change the live cell.

        For late feedback, `history` is the log from slot `first_needed(report)` on, in the order that the
        roster had before this slot's joins.
        """
        live, cell = self._live, self.context.cell
        if self.joined:
            sources = np.append(np.arange(len(live.cell.ids)), np.full(len(self.joined), -1))
            history = [logged.rearranged(sources) for logged in history]
            live.change(cell)
            membership.mark_joined(cell, live.memory, len(self.joined))
            newcomers = dict.fromkeys(self.joined, cell.cohorts[cell.cohort_of[-1]])
            live.journal.add(change_events.joined_by_template(self.placed.slot, newcomers))
        self.plan, self.version, self.serials = live.deciding, live.version, live.serials
        self.decision, self.logged = live.serve(self.reading.report, history)
        live.departed = _NOBODY
        self.expired = membership.expiring(cell, live.memory, self._request) if cell.spec.expire_after else []
        if self.expired:
            gone = set(self.expired)
            live.journal.add(change_events.expired(self.placed.slot, self.expired, cell.spec))
            live.change(cell.with_arms({arm: c for arm, c in cell.members.items() if arm not in gone}))
