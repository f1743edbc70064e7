"""A cell's memory as stored: a column for each field, and none for a field that is 0 throughout."""

from functools import lru_cache
from typing import Any

import numpy as np
import orjson

from slotwise_solver.base.arrays import Ints
from slotwise_solver.base.narrowing import narrowed
from slotwise_solver.cells.cell import Cell
from slotwise_solver.packing import arrays
from slotwise_solver.step.history import places_among
from slotwise_solver.step.memory import Columns, Memory, real_fields, stored_names

_Groups = dict[str, list[str]]


def pack_memory(memory: Memory, serials: Ints) -> bytes:
    """The columns of slices and resources are named as in `slices/used`, and the header has their names.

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
    meta = {"slot": memory.slot, "groups": {kind: names for kind, (names, _) in memory.groups.items()}}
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
    """The memory of the arms with these serial numbers, whichever arms it was stored for."""
    if packed is None:
        return Memory(len(serials))
    meta, columns = arrays.unpack(packed)
    if not isinstance(meta, dict):
        meta = {"slot": meta, "groups": _from_format_4(cell, columns)}
    stored = columns.pop("serial")

    def under(prefix: str) -> Columns:
        named = ((name.rpartition("/"), column) for name, column in columns.items())
        return {name: column[None] for (own, _, name), column in named if own == prefix}

    memory = Memory(len(stored), 1, meta["slot"], under(""))
    for kind, names in meta["groups"].items():
        memory.groups[kind] = tuple(names), Memory(len(names), 1, None, under(kind))
    if not np.array_equal(stored, serials):
        memory = memory.rearranged(places_among(serials, stored))
    _from_format_2(cell, memory.stored)
    memory.repair()
    return memory


def _from_format_4(cell: Cell, columns: Columns) -> _Groups:
    """Slices and prices were among the totals, and a flow's batches were one column."""
    groups: _Groups = {}
    if (batches := columns.pop("batches", None)) is not None:
        columns["batch_bytes"], columns["batch_age"] = np.hsplit(batches, 2)
    if len(prices := columns.pop("total:prices", ())) == len(cell.resources):
        groups["resources"] = list(cell.resources)
        columns |= {"resources/price": np.array(prices), "resources/priced": np.ones(len(prices))}
    if names := [name.split(":", 2)[2] for name in columns if name.startswith("total:slice:")]:
        rows = [
            [*columns[f"total:slice:{n}"], *columns.get(f"total:slice-debts:{n}", [0] * 5)] for n in names
        ]
        fields = ("slots", "used", "debt:floor", "offset:floor", "debt:cap", "offset:cap", "wanted")
        columns |= {
            f"slices/{field}": column for field, column in zip(fields, np.transpose(rows), strict=True)
        }
        groups["slices"] = names
    for name in [name for name in columns if name.startswith("total:slice")]:
        del columns[name]
    return groups


def _from_format_2(cell: Cell, columns: Columns) -> None:
    """An arm had at most one promise then, so its columns were not named after one."""
    for name in ("debt", "offset", "virtual_queue"):
        if (column := columns.pop(name, None)) is not None:
            columns |= {
                f"{name}:{p.promise.name}": np.where(np.isnan(p.values), 0, column) for p in cell.promises
            }
