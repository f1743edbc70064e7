"""A change to a cell's settings or arms, gathered so that one script applies all of it or none."""

import json
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain, groupby
from typing import Any, Self

from msgspec import msgpack

from slotwise_service.store import formats, scripts
from slotwise_service.store.head import SHARE_UNIT, Head, token
from slotwise_service.store.keys import CellKeys, of_cell
from slotwise_solver.core.arrays import Ints
from slotwise_solver.core.cells.arm_specs import Terms
from slotwise_solver.core.cells.feasibility import adds_up_simply
from slotwise_solver.core.cells.limits import CellSize, check_arm_count, check_min_shares
from slotwise_solver.core.cells.roster import Cohort
from slotwise_solver.core.cells.specs import CellSpec
from slotwise_solver.core.models.model import model_json
from slotwise_solver.core.models.transitions import Transitions
from slotwise_solver.engine.journal.notes import RINGS, Event, Note, event, ring_of
from slotwise_solver.engine.learning import news
from slotwise_solver.engine.learning.learner import Knowledge
from slotwise_solver.protocol import change_events
from slotwise_solver.protocol.numbering import Epochs
from slotwise_solver.protocol.packing.cohorts import split_cohort_key
from slotwise_solver.protocol.plan_views import check_settings

Argument = bytes | str | int

IMPORT_ROWS = 2**13  # rows in one batch of imported transitions, which then takes a quarter of a MiB
_KEPT_IMPORTS = 128
_CHUNK = 1000  # Lua unpacks only so many arguments at once


class Change:
    """Applies only if the cell's setup is still that of `head`. With no head, only if there is no such cell.

    Attributes:
        arms: The serial number and cohort of each arm that is written, by id. None marks a removed arm.

    Args:
        by_slots: Whether reports brought it about. Their slots have made the events of joins and expiries.
    """

    def __init__(self, head: Head | None, *, by_slots: bool = False) -> None:
        self._head, self._by_slots, self._slot = head, by_slots, head.last_slot if head else None
        self._commands: list[Argument] = []
        self._receipt, self._script = token(), scripts.CHANGE
        self.arms: dict[str, tuple[int, Cohort] | None] = {}
        self._written: dict[str, Any] = {}
        self._arm_count, self._min_shares = (head.arm_count, head.min_shares) if head else (0, 0)

    def call(self, cell: str) -> scripts.Call:
        setup = self._head.setup if self._head else ""
        return self._script(of_cell(cell), *self._commands, setup=setup, receipt=self._receipt)

    def only_changes_arms_of(self, head: Head) -> bool:
        same = self._head and self._head.setup == head.setup
        return bool(same and "setup" in self._written and "spec" not in self._written)

    @property
    def creates_cell(self) -> bool:
        return self._head is None

    @property
    def commands(self) -> list[Argument]:
        """The bare commands, for a slot's script to apply after its own check of the revision."""
        return self._commands

    @property
    def outcome(self) -> dict[str, Any]:
        """The new values of the `Head` fields that this changes, except the revision."""
        return {name: value for name, value in self._written.items() if name != "revision"}

    def start_epoch(self, epochs: Epochs) -> None:
        self._set("head", {"controller_epochs": json.dumps(epochs)})
        self._written["controller_epochs"] = epochs

    def note(self, fields: Mapping[str, Argument]) -> None:
        """Set fields of the head that no plan depends on."""
        self._set("head", fields)

    def keep(self, notes: Iterable[Note]) -> None:
        """Add events and seconds of history to the cell's journal."""
        for ring, run in groupby(notes, ring_of):
            self.add("NOTE", ring, RINGS[ring], *map(msgpack.encode, run))

    def _tell(self, events: Iterable[Event]) -> None:
        self.keep(() if self._by_slots else events)

    def once_for(self, request: str | None) -> None:
        """Skip this change if one of the cell's last 1,000 changes had the same idempotency key."""
        self._receipt = request or self._receipt

    def allow_on_full_store(self) -> None:
        """Apply the change even if the store is out of memory. This is for a change that makes room."""
        self._script = scripts.REMOVAL

    def weigh(self, bulk: CellSize) -> None:
        self._set("head", vars(bulk))

    def within_limits(self, spec: CellSpec) -> Self:
        """Raises a Refusal if the cell could not have these settings after the change."""
        check_arm_count(self._arm_count)
        check_min_shares(self._min_shares * SHARE_UNIT, spec)
        return self

    def create(self, spec: CellSpec) -> None:
        zeros = {name: 0 for name, field in Head.model_fields.items() if field.annotation is int}
        self._touch({"epoch": token(), "roster": token(), "spec": spec.model_dump_json(), **zeros})

    def configure(self, spec: CellSpec) -> None:
        assert self._head
        check_settings(self._head.pinned, self._head.spec, spec)
        self._touch({"spec": spec.model_dump_json()})
        self._tell(change_events.configured(self._slot, self._head.spec, spec))

    def add_arms(self, arms: Mapping[str, Cohort]) -> None:
        if arms:
            first = self._head.next_serial if self._head else 0
            self._write_arms(
                {arm: (serial, cohort) for serial, (arm, cohort) in enumerate(arms.items(), first)}
            )
            self._touch({"roster": token(), "next_serial": first + len(arms)})
            self._tell(change_events.joined(self._slot, arms))

    def replace_arms(self, arms: Mapping[str, tuple[bytes, Cohort]]) -> None:
        """`arms` maps each id to the arm's stored record and its new cohort."""
        if arms:
            self._write_arms(
                {arm: (formats.read_arm_record(old)[0], new) for arm, (old, new) in arms.items()}
            )
            self._release(record for record, _ in arms.values())
            self._touch({})
            keys = {arm: (formats.read_arm_record(old)[1], new) for arm, (old, new) in arms.items()}
            self._tell(change_events.replaced(self._slot, keys))

    def remove_arms(self, records: Mapping[str, bytes]) -> None:
        if records:
            self.arms |= dict.fromkeys(records)
            self.add_each("HDEL", "arms", list(records))
            self._release(records.values())
            if self._head and self._head.last_slot is not None:
                self.add_each("SADD", "departed", list(records))
            self._touch({"roster": token()})
            self._tell(change_events.removed(self._slot, records))

    def replan(self, updates: int) -> None:
        assert self._head
        self._touch({"updates_asked": self._head.updates_asked + updates})

    def import_transitions(self, seen: Transitions, serials: Ints) -> None:
        """Batches that the worker has not counted yet are never trimmed."""
        assert self._head
        number = self._head.imports
        for start in range(0, len(seen), IMPORT_ROWS):
            number += 1
            rows = formats.pack_transitions(seen[start : start + IMPORT_ROWS], serials)
            self.add("XADD", "imports", f"{number}-1", "rows", rows)
        self.add(
            "XTRIM", "imports", "MINID", max(min(self._head.learned_imports, number - _KEPT_IMPORTS), 0) + 1
        )
        self._touch({"imports": number})

    def replace_knowledge(self, knowledge: Knowledge) -> None:
        """The slots and imports so far count as learned, and a round that is under way is thrown away."""
        assert self._head
        packed = formats.pack_knowledge(knowledge, self._head.last_slot, self._head.slots)
        self.add("HINCRBY", "head", "turn", 1)
        self._touch({"knowledge": packed, "learned_imports": self._head.imports, "learning_warnings": "[]"})
        self._tell([news.of_knowledge(self._slot)])

    def record_failure(self, reason: str) -> None:
        self.add("HSET", "head", "failure", reason)
        self._tell(
            [event(self._slot, None, "plan", f"The cell goes on with the plan that it has, since {reason}.")]
        )

    def _write_arms(self, arms: Mapping[str, tuple[int, Cohort]]) -> None:
        self._set(
            "arms", {arm: formats.arm_record(serial, cohort.key) for arm, (serial, cohort) in arms.items()}
        )
        self.arms |= arms
        self._arm_count += len(arms)
        if not all(map(adds_up_simply, {cohort.key: cohort for _, cohort in arms.values()}.values())):
            self._set("head", {"intricate": 1})
        self._min_shares += sum(_units(cohort.terms) for _, cohort in arms.values())
        uses = Counter(cohort.model for _, cohort in arms.values())
        self._set("models", {model.key: model_json(model.kind) for model in uses})
        for model, count in uses.items():
            self.add("HINCRBY", "uses", model.key, count)

    def _release(self, records: Iterable[bytes]) -> None:
        for cohort_key, count in Counter(formats.read_arm_record(record)[1] for record in records).items():
            model_key, terms = split_cohort_key(cohort_key)
            self.add("RELEASE", "uses", model_key, count)
            self._arm_count -= count
            self._min_shares -= count * _units(Terms.model_validate_json(terms))

    def _touch(self, fields: Mapping[str, Argument]) -> None:
        """Set fields of the head and renew its tokens, which makes the cell want a new plan."""
        totals = {"arm_count": self._arm_count, "min_shares": self._min_shares}
        self._set("head", {**fields, **totals, "setup": token(), "revision": token(), "failure": ""})
        self.add("HINCRBY", "head", "changes", 1)
        self._written["changes"] = self._written.get("changes", self._head.changes if self._head else 0) + 1

    def _set(self, key: str, fields: Mapping[str, Argument]) -> None:
        self._written |= fields if key == "head" else {}
        self.add_each("HSET", key, list(chain.from_iterable(fields.items())))

    def add_each(self, command: str, key: str, arguments: Sequence[Argument]) -> None:
        """Add the command as often as it takes to pass all the arguments, _CHUNK at a time."""
        for start in range(0, len(arguments), _CHUNK):
            self.add(command, key, *arguments[start : start + _CHUNK])

    def add(self, command: str, key: str, *arguments: Argument) -> None:
        """Add a Redis command. `key` is the name of a field of `CellKeys`."""
        self._commands += (command, CellKeys._fields.index(key) + 1, len(arguments), *arguments)


def _units(terms: Terms) -> int:
    return round(terms.promised.get("min_share", 0.0) / SHARE_UNIT)
