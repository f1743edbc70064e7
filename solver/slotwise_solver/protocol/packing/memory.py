"""A cell's memory as stored: a column for each field, and none for a field that is 0 throughout."""

from functools import lru_cache
from typing import Any

import numpy as np
import orjson

from slotwise_solver.core.arrays import Ints
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.history import places_among
from slotwise_solver.core.memory import Columns, Memory, real_fields, stored_names
from slotwise_solver.core.narrowing import narrowed
from slotwise_solver.protocol.packing import arrays, older_formats

FORMAT = 6
"""The stored format. A memory's header has named it since format 6."""


def pack_memory(memory: Memory, serials: Ints) -> bytes:
    """The memory as bytes. A column of the slices or resources has a prefix, as in `slices/used`.

    A number that is not finite is never stored: the memory is repaired first.
    """
    loose: Columns = {"serial": serials}
    layout, parts = [], []
    for prefix, own in {"": memory, **{f"{kind}/": own for kind, (_, own) in memory.groups.items()}}.items():
        loose |= {prefix + name: column[0] for name, column in own.untaken().items()}
        for key, rows in own.states():
            real = real_fields(rows.dtype)
            widths, columns, finite = narrowed(rows.view(np.int64).reshape(-1, len(real)), real)
            if not finite:
                memory.repair()
                return pack_memory(memory, serials)
            layout.append(_layout(prefix, key, rows.dtype, rows.shape[1:], widths))
            parts.append(columns)
    rest, more = arrays.laid_out(loose)
    groups = {kind: names for kind, (names, _) in memory.groups.items()}
    meta = {"format": FORMAT, "slot": memory.slot, "groups": groups}
    return b"".join(
        [arrays.header(meta, b"[%b%b" % (b"".join(layout), orjson.dumps(rest)[1:])), *parts, *more]
    )


@lru_cache(4096)
def _layout(prefix: str, key: Any, dtype: np.dtype[Any], shape: tuple[int, ...], widths: bytes) -> bytes:
    columns = zip(stored_names(key).items(), widths, strict=True)
    return b"".join(
        orjson.dumps([prefix + name, f"<{dtype[field].kind}{width}", shape]) + b","
        for (field, name), width in columns
        if width
    )


def unpack_memory(packed: bytes | None, cell: Cell, serials: Ints) -> Memory:
    """The stored memory, rearranged for the arms with these serial numbers. A new arm starts at 0."""
    if packed is None:
        return Memory(len(serials))
    meta, columns = arrays.unpack(packed)
    if not isinstance(meta, dict):
        meta = {"slot": meta, "groups": older_formats.from_format_4(cell, columns)}
    stored = columns.pop("serial")

    def under(prefix: str) -> Columns:
        named = ((name.rpartition("/"), column) for name, column in columns.items())
        return {name: column[None] for (own, _, name), column in named if own == prefix}

    memory = Memory(len(stored), 1, meta["slot"], under(""))
    for kind, names in meta["groups"].items():
        memory.groups[kind] = tuple(names), Memory(len(names), 1, None, under(kind))
    if not np.array_equal(stored, serials):
        memory = memory.rearranged(places_among(serials, stored))
    memory.repair()
    if "format" not in meta:
        older_formats.from_format_2(cell, memory.stored)
        older_formats.from_format_5(cell, memory)
    return memory
