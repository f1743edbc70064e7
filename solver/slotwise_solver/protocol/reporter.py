"""The in-process `report` method, which `Scheduler` and an attached cell share."""

import time
from collections.abc import Callable, Iterable, Mapping
from copy import deepcopy
from typing import Any, Self

from slotwise_solver.core.errors import Refusal
from slotwise_solver.engine.live_cell import LiveCell
from slotwise_solver.protocol.client_types import RefusedCall, as_json
from slotwise_solver.protocol.decisions import Assignments
from slotwise_solver.protocol.numbering import FIRST_EPOCHS
from slotwise_solver.protocol.parsing import Parsed, parse_arguments, parse_document
from slotwise_solver.protocol.past_slots import Past, PastSlots
from slotwise_solver.protocol.slot import Slot
from slotwise_types import Decision

_FEEDBACK = ("rewards", "penalties", "acks", "applied", "delivered")

PerArm = Mapping[Any, Any] | Iterable[Any]


class Reporter:
    """Decides the slots of a live cell, and keeps the recent ones for repeats and late feedback."""

    _refused: Callable[[int, str, str], Exception] = RefusedCall

    def __init__(self, served: LiveCell) -> None:
        self._served, self._epochs, self._skipped_entries = served, FIRST_EPOCHS, 0
        self._last_skipped: str | None = None
        self._reported_at: float | None = None  # In Unix seconds.
        self._past = PastSlots().sized_for(served.cell)

    def report(
        self,
        states: PerArm | None = None,
        *,
        unavailable: Iterable[str | int] | None = None,
        rewards: PerArm | None = None,
        penalties: PerArm | None = None,
        acks: Mapping[Any, bool | None] | None = None,
        applied: Mapping[Any, str] | None = None,
        roster: str | None = None,
        slot: int | None = None,
        explain: bool = False,
        backlogs: PerArm | None = None,
        delays: PerArm | None = None,
        capacities: Mapping[str, int] | None = None,
        delivered: PerArm | None = None,
        feedback: Mapping[str, Any] | Iterable[Mapping[str, Any]] | None = None,
        epoch: str | int | None = None,
        deadline: float | None = None,
        max_grants: int | None = None,
        max_units: PerArm | None = None,
        layers: PerArm | None = None,
        slot_part: float | None = None,
        level_ages: PerArm | None = None,
    ) -> Decision:
        """Report the next slot, and return its decision. The arguments are those of the client's `report`.

        With `roster`, a field may also be a numpy array, in which NaN stands for null. `deadline` has no
        effect, since nothing here waits for the network.
        """
        if not (
            rewards is None and penalties is None and acks is None and applied is None and delivered is None
        ):
            latest = dict(zip(_FEEDBACK, (rewards, penalties, acks, applied, delivered), strict=True))
            earlier = [feedback] if isinstance(feedback, Mapping) else feedback
            feedback = latest if earlier is None else [latest, *earlier]
        document = {
            "states": states,
            "slot": slot,
            "roster": roster,
            "unavailable": unavailable,
            "backlogs": backlogs,
            "delays": delays,
            "epoch": epoch,
            "feedback": feedback,
            "capacities": capacities,
            "max_grants": max_grants,
            "max_units": max_units,
            "layers": layers,
            "slot_part": slot_part,
            "level_ages": level_ages,
        }
        try:
            return self._report(parse_arguments(document) or parse_document(as_json(document)), explain)
        except Refusal as refusal:
            raise self._refused(refusal.status, refusal.code, refusal.detail) from None

    @property
    def roster(self) -> str:
        """The token that a report with arrays needs. It changes when an arm joins or leaves."""
        return self._served.roster

    def close(self) -> None:
        """Do nothing. A controller that was written for the client may call it."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _report(self, parsed: Parsed, explain: bool) -> Decision:
        served = self._served
        placed = Slot.place(served, parsed, self._epochs)
        if placed.repeat_of is not None:
            return self._past.repeat(parsed, placed, placed.repeat_of)
        slot = Slot(served, parsed, placed)
        report, skipped = slot.reading.report, slot.reading.skipped
        slot.serve(self._past.history(report, served.serials) if report.late else ())
        self._epochs, self._reported_at = placed.epochs, time.time()
        if skipped:
            self._skipped_entries += len(skipped)
            self._last_skipped = next(reversed(skipped.values()))
        if slot.joined or slot.expired:
            self._past = self._past.sized_for(served.cell)
        past = Past(
            slot.context,
            slot.serials,
            slot.logged,
            Assignments.of(slot.context.cell, slot.decision),
            placed.number,
            slot.plan.policy.name,
            slot.version,
            deepcopy(slot.decision) if explain else None,
            skipped,
        )
        self._past.append(past)
        return past.answer()
