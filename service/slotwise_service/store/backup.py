"""Copying cells out of a store and into one, as plain values that any Redis takes."""

from itertools import chain
from typing import NamedTuple

from slotwise_service.base.errors import contended
from slotwise_service.store import keys, scripts
from slotwise_service.store.cells import ATTEMPTS, Cells
from slotwise_service.store.client import PATIENT, Client
from slotwise_service.store.head import FIELDS, Head, token
from slotwise_service.store.history import read_stream
from slotwise_service.store.keys import CellKeys
from slotwise_solver.engine.journal.notes import RINGS

_STREAMS = ("log", "imports", *RINGS)
_WRITERS = {"hash": "HSET", "set": "SADD", "list": "RPUSH", "string": "SET", "stream": "XADD"}
_CHUNK = 1000
_STAGED_SECONDS = 24 * 3600


class Part(NamedTuple):
    """One key's content: its Redis type, and the arguments of the commands that write it."""

    kind: str
    rows: list[list[bytes]]


Copy = dict[str, Part]
"""A cell at one moment, by the field names of `CellKeys`."""


async def copy_out(redis: Client, name: str) -> Copy | None:
    """A consistent copy of the cell, or None if it is gone.

    The streams are read ahead in pages, so that the script, which blocks the store, reads only their ends.
    """
    cell = keys.of_cell(name)
    for _ in range(ATTEMPTS):
        epoch = await redis.hget(cell.head, "epoch")
        early = {part: await read_stream(redis, getattr(cell, part), 0, "+") for part in _STREAMS}
        starts = [b"(" + early[part][-1][0] if early.get(part) else b"-" for part in CellKeys._fields]
        copy, found = {}, await redis.run(scripts.DUMP(cell, *starts), PATIENT)
        for part, (kind, content, first) in zip(CellKeys._fields, found, strict=True):
            rows = [content[start : start + _CHUNK] for start in range(0, len(content), _CHUNK)]
            if first:
                kept = [entry for entry in early[part] if _number(entry[0]) >= _number(first)]
                rows = [[id, *chain.from_iterable(fields.items())] for id, fields in kept]
                rows += [[id, *fields] for id, fields in content]
            if rows:
                copy[part] = Part(kind.decode(), rows)
        if "head" not in copy:
            return None
        if _fields(copy["head"])[b"epoch"] == epoch:  # or it was deleted and created again meanwhile
            return copy
    raise contended(name)


class Restoration:
    """Stages cells beside the live ones, and swaps them in only when all are staged."""

    def __init__(self, redis: Client) -> None:
        self._redis, self._cells, self._token = redis, Cells(redis), token()
        self._staged: dict[str, int] = {}  # each cell's count of keys

    def _keys(self, name: str) -> CellKeys:
        return CellKeys(*(keys.staged(name, f"{self._token}:{part}") for part in CellKeys._fields))

    async def stage(self, name: str, copy: Copy) -> None:
        """Raises a ValueError or a KeyError if `copy` is not that of a cell."""
        head = _fields(copy["head"])
        Head.parse([head.get(field.encode()) for field in FIELDS])
        staged, self._staged[name] = self._keys(name)._asdict(), len(copy)
        for part, (kind, rows) in copy.items():
            for start in range(0, len(rows), 100):
                commands = [
                    ("execute_command", _WRITERS[kind], staged[part], *row)
                    for row in rows[start : start + 100]
                ]
                await self._redis.each([*commands, ("expire", staged[part], _STAGED_SECONDS)], PATIENT)
        # New tokens make every process drop its cached copy of a cell with this name.
        await self._redis.hset(
            staged["head"], mapping=dict.fromkeys(("epoch", "setup", "revision"), self._token)
        )

    async def swap_in(self, name: str, replaced: Head | None) -> bool:
        """False, with nothing changed, if the cell is no longer as in `replaced`."""
        await self._redis.sadd(keys.CELLS, name)
        both, setup = (*keys.of_cell(name), *self._keys(name)), replaced.setup if replaced else ""
        call = scripts.SWAP_IN(both, old_setup=setup, new_setup=self._token, staged=self._staged[name])
        if not await self._redis.run(call):
            return False
        del self._staged[name]
        await self._cells.jobs.add(name)
        return True

    async def discard(self) -> None:
        for name in self._staged:
            await self._redis.unlink(*self._keys(name))


def _fields(part: Part) -> dict[bytes, bytes]:
    flat = list(chain.from_iterable(part.rows))
    return dict(zip(flat[::2], flat[1::2], strict=True))


def _number(entry_id: bytes) -> int:
    return int(entry_id.partition(b"-")[0])
