"""A cell's past: its slots, its imported transitions, its trend, its journal and what was learned."""

import asyncio
from collections.abc import Iterable
from dataclasses import dataclass
from operator import itemgetter
from typing import Any

from msgspec import msgpack

from slotwise_service.store import formats, keys
from slotwise_service.store.cells import BATCH
from slotwise_service.store.client import Client
from slotwise_service.store.head import Head
from slotwise_service.store.snapshot import Snapshot
from slotwise_service.store.trend import Point
from slotwise_solver.core.cells.limits import log_length
from slotwise_solver.core.history import Logged
from slotwise_solver.core.models.transitions import Transitions
from slotwise_solver.engine.journal.notes import Note, Numbered
from slotwise_solver.engine.learning.learner import Knowledge

_NOTES = msgpack.Decoder(Note)


@dataclass(frozen=True)
class Checkpoint:
    """What was learned, and how far into the log.

    Attributes:
        slot: The last slot that `knowledge` has seen.
        slots: The cell's count of slots then.
    """

    knowledge: Knowledge
    slot: int | None
    slots: int


@dataclass(frozen=True)
class Entries:
    """Log entries as stored, up to the revision of `snapshot`. Unpacking them is work for a thread.

    Attributes:
        slot_entries: Each holds one slot, or a chunk of an attached cell's slots.
        first_slot: The oldest slot that was asked for. The first chunk may begin before it.
        whole: Whether a chunk's slots need all their columns, and not only those that learning reads.
    """

    snapshot: Snapshot
    slot_entries: list[Any]
    import_entries: list[Any]
    first_slot: int
    whole: bool

    def slots(self) -> list[Logged]:
        """At most the cell's `log_slots`, although the store trims chunks only whole."""
        serials, slots = self.snapshot.serials, list[Logged]()
        for id, fields in self.slot_entries:
            if b"rows" in fields:
                slots += formats.unpack_chunk(fields, serials, self._is_wanted)
            else:
                slots.append(formats.unpack_slot(int(id.partition(b"-")[0]), fields, serials))
        newest = slots[-log_length(self.snapshot.head.spec) :]
        return [logged for logged in newest if logged.report.slot >= self.first_slot]

    def _is_wanted(self, column: str) -> bool:
        """Learning reads no kept column and no `delivered`, and reads acks only for hidden channels."""
        if column == "acks" and self.snapshot.cell.states.hidden:
            return True
        return self.whole or column in ("rewards", "penalties", "applied")

    @property
    def slot_count(self) -> int:
        return sum(formats.slot_count(fields) for _, fields in self.slot_entries)

    @property
    def room(self) -> int:
        """How many slots the log will keep, if later slots take at most twice the bytes of these."""
        sizes = [
            sum(map(len, fields.values())) // formats.slot_count(fields) for _, fields in self.slot_entries
        ]
        return log_length(self.snapshot.head.spec, max(sizes, default=32 * self.snapshot.head.arm_count)) // 2

    def imported(self) -> Transitions:
        serials = self.snapshot.serials
        return Transitions.join(
            [formats.unpack_transitions(f[b"rows"], serials) for _, f in self.import_entries]
        )


class History:
    def __init__(self, redis: Client) -> None:
        self._redis = redis

    async def checkpoint(self, name: str) -> Checkpoint:
        packed = await self._redis.patiently("hget", keys.of_cell(name).head, "knowledge")
        if not packed:
            return Checkpoint(Knowledge(), None, 0)
        return Checkpoint(*formats.unpack_knowledge(packed))

    async def entries(
        self, name: str, snapshot: Snapshot, first_slot: int = 0, first_import: int = 1
    ) -> Entries:
        """The slots and the imported transitions to learn from."""
        cell, head = keys.of_cell(name), snapshot.head
        slots = (
            []
            if head.last_slot is None
            else await read_stream(self._redis, cell.log, first_slot, head.last_slot)
        )
        imports = await read_stream(self._redis, cell.imports, first_import, head.imports)
        return Entries(snapshot, slots, imports, first_slot, whole=False)

    async def recent(self, name: str, snapshot: Snapshot, first_slot: int) -> Entries:
        """The slots that late feedback needs."""
        found = await read_stream(
            self._redis, keys.of_cell(name).log, first_slot, snapshot.head.last_slot or 0, 16
        )
        return Entries(snapshot, found, [], first_slot, whole=True)

    async def notes(self, name: str, head: Head, rings: Iterable[str], after: int) -> list[Numbered]:
        """The notes of these rings from number `after` + 1 to the last that `head` knows, in order."""
        entries: list[Any] = []
        for ring in rings if after < head.notes else ():
            entries += await read_stream(
                self._redis, getattr(keys.of_cell(name), ring), after + 1, head.notes, 16
            )
        decoded = ((int(id.partition(b"-")[0]), _NOTES.decode(fields[b"note"])) for id, fields in entries)
        return await asyncio.to_thread(lambda: sorted(decoded, key=itemgetter(0)))

    async def trend(self, name: str) -> list[Point]:
        return list(map(Point.unpacked, await self._redis.lrange(keys.of_cell(name).trend, 0, -1)))

    async def latest_points(self, names: list[str]) -> dict[str, Point]:
        """The newest trend point of each of these cells that has one."""
        points: dict[str, Point] = {}
        for start in range(0, len(names), BATCH):
            batch = names[start : start + BATCH]
            found = await self._redis.each([("lindex", keys.of_cell(name).trend, -1) for name in batch])
            points |= {name: Point.unpacked(point) for name, point in zip(batch, found, strict=True) if point}
        return points


async def read_stream(
    redis: Client, key: str, first: int | bytes, last: int | str, count: int = 4
) -> list[Any]:
    """Read the entries in pages of about a MiB, between which the store serves slots."""
    entries: list[Any] = []
    while page := await redis.patiently("xrange", key, first, last, count):
        entries += page
        if len(page) < count:
            break
        first, count = b"(" + page[-1][0], 1 + 2**20 // sum(map(len, page[-1][1].values()), 1024)
    return entries
