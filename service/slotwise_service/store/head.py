"""The small fields of a cell's head hash."""

import secrets
from collections.abc import Sequence
from typing import Self

from pydantic import BaseModel, ConfigDict, Json

from slotwise_solver.core.cells.specs import CellSpec
from slotwise_solver.protocol.numbering import FIRST_EPOCHS, Epochs

SHARE_UNIT = 1e-12  # shares are summed as integer multiples of this, so that no rounding error builds up

_OF_THE_PLAN = (
    *("turn", "planned", "plan_version", "planned_at", "refresh_at"),
    *("learned_imports", "learned_slots", "dropped_slots", "updates_done"),
)


def token() -> str:
    """A random version tag. A counter would repeat after a cell is deleted or the store loses writes."""
    return secrets.token_hex(8)


class Head(BaseModel):
    """Tokens and counters; the settings are the only large field.

    Attributes:
        epoch: A token that lasts from the cell's creation to its deletion.
        revision: A token that every slot and every change replaces. A new plan does not.
        setup: A token that changes with the settings or the arms.
        roster: A token that changes when an arm joins or leaves.
        changes: How many times `setup` has changed.
        planned: The value of `changes` that the plan was made for.
        min_shares: The sum of the arms' minimum shares, in units of SHARE_UNIT.
        slots: How many slots were decided.
        refresh_at: The count of slots at which the worker's next round is due; 0 for never.
        imports, learned_imports: The batches of transitions imported, and those now in the counts.
        dropped_slots: How many slots left the log before the worker had counted them.
        updates_asked, updates_done: The gradient updates that `retrain` asked for, and those made.
        failure: Why the present setup has no plan, if the worker gave up on it.
        planned_at: When the live plan was made, in Unix seconds.
        plan_version, newest_plan, accepted_plan: The versions of the live plan, of the newest, and of the
            newest that the gate accepted.
        pinned: The version that is held live, or 0.
        turn: How often the plans, the pin or the knowledge have been written.
        learned_slots, newest_updates: The slots and the gradient updates behind the newest plan.
        work, rows: Upper bounds on the arms' `CellSize`. They leave out arms registered under format 1.
        intricate: 1 once the cell has had an arm whose feasibility the sum `min_shares` cannot decide.
        controller_epochs: The controller's restarts, which map its slot numbers to the cell's own.
        last_slot: The latest slot, in the cell's own numbering.
        holder: The one controller that may send batches. It stays after its lease has run out, until
            somebody else decides a slot or attaches, so that it can catch up after an outage.
        holder_dropped: How many of the holder's slots never reached the log.
        holder_notes: The last of the holder's own numbers for its events and seconds that was stored.
        notes: The number of the latest event or second of history.
        reported_at: When the last slot was stored, in Unix seconds.
        log_filled, log_ends: The bytes in the log's newest segment, and each earlier segment's last slot.
    """

    model_config = ConfigDict(frozen=True)

    epoch: str
    revision: str
    setup: str
    roster: str
    spec: Json[CellSpec]
    changes: int
    planned: int
    plan_version: int
    arm_count: int
    next_serial: int
    min_shares: int
    failure: str
    last_slot: int | None = None
    slots: int
    refresh_at: int
    imports: int
    learned_imports: int
    dropped_slots: int
    updates_asked: int
    updates_done: int
    planned_at: float | None = None
    newest_plan: int = 0
    accepted_plan: int = 0
    newest_updates: int = 0
    plans_accepted: int = 0
    plans_rejected: int = 0
    pinned: int = 0
    turn: int = 0
    converged: int = 0
    learning_warnings: Json[list[str]] = []
    learned_slots: int = 0
    work: int = 0
    rows: int = 0
    intricate: int = 0
    controller_epochs: Json[Epochs] = FIRST_EPOCHS
    skipped_entries: int = 0
    last_skipped: str | None = None
    holder: str | None = None
    holder_dropped: int = 0
    holder_notes: int = 0
    notes: int = 0
    reported_at: float | None = None
    log_filled: int = 0
    log_ends: Json[list[int]] = []

    @classmethod
    def parse(cls, values: Sequence[bytes | None]) -> Self:
        return cls.model_validate({name: v for name, v in zip(FIELDS, values, strict=True) if v is not None})

    def with_plan_of(self, newer: "Head") -> Self:
        return self.model_copy(update={name: getattr(newer, name) for name in _OF_THE_PLAN})

    @property
    def ready(self) -> bool:
        return self.planned == self.changes

    @property
    def overdue_slots(self) -> int:
        """The slots that have been decided since the worker's next round fell due."""
        return max(self.slots - self.refresh_at, 0) if self.refresh_at else 0

    @property
    def wants_plan(self) -> bool:
        return not self.ready or self.updates_done < self.updates_asked or 0 < self.refresh_at <= self.slots


FIELDS = tuple(Head.model_fields)
