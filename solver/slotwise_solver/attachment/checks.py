"""Validates a holder's batch. Each value must be one that reports could produce and kernels can take."""

import re
from collections.abc import Sequence
from functools import lru_cache
from itertools import filterfalse, pairwise
from typing import Any

import numpy as np
from msgspec import MsgspecError, msgpack
from numpy.typing import NDArray

import slotwise_solver.protocol.membership  # noqa: F401  (importing it defines every subclass of State)
from slotwise_solver.attachment.batches import KEPT, MOST_SLOTS, Batch, Chunk
from slotwise_solver.attachment.handover import Progress
from slotwise_solver.core.cells.cell import Cell, template_cell
from slotwise_solver.core.errors import LimitExceeded, Refusal
from slotwise_solver.core.memory import Columns, Memory, stored_names
from slotwise_solver.core.records import State
from slotwise_solver.core.schema import MAX_ARMS, MAX_RESOURCES, MAX_STATES, NAME_PATTERN, quote
from slotwise_solver.protocol.numbering import MOST_EPOCHS
from slotwise_solver.protocol.packing.arrays import unpack
from slotwise_solver.protocol.packing.older_formats import RETIRED
from slotwise_solver.radio import records as radio
from slotwise_solver.radio.link import records as link

_MAX_COUNT, _MAX_AMOUNT, _LAST_SLOT, _LONGEST_TEXT = 2**63 - 1, 1e100, 2**62 + 2**53, 20_000
_MOST_ROWS = 320  # for each slot: every kind of feedback, also late, and the beliefs that it changed
_FEEDBACK_BOUNDS = {
    "rewards": (-_MAX_AMOUNT, _MAX_AMOUNT),
    "penalties": (-_MAX_AMOUNT, _MAX_AMOUNT),
    "acks": (0.0, 1.0),
    "delivered": (0.0, _MAX_AMOUNT),
    "applied": (0, MAX_RESOURCES),
}
_SLOT_BOUNDS = {"state": (-1, MAX_STATES - 1), "action": (0, MAX_RESOURCES)}
_MEMORY_BOUNDS = {  # Any other integer is 0 or more, and any other float is finite.
    "state": (0, MAX_STATES),
    "action": (0, MAX_RESOURCES),
    "belief": (0.0, 1.0),
    "restart": (-1, 1),
    "reported": (-_MAX_COUNT - 1, _MAX_COUNT),
    "in_a_row": (0, link.KEPT),
    "report_age": (0.0, 1e300),
    "report_period": (0.0, 1e300),
}
_NAME, _KEY = re.compile(NAME_PATTERN), re.compile(r"^(\w+/)?((?:total:)?\w*)")
_NEVER_NEGATIVE = (radio.Traffic, radio.Admission, radio.Average, radio.LastBid)


def read_batch(body: bytes | bytearray) -> Batch:
    """Decode and validate a batch, or raise a Refusal that names the fault."""
    try:
        batch = msgpack.decode(body, type=Batch)
        if batch.progress:
            _check(batch, batch.progress)
    except Refusal:
        raise
    except (MsgspecError, ValueError, TypeError, LookupError, AttributeError, OverflowError) as error:
        raise Refusal(f"batch: it cannot be read ({quote(str(error))}); send it with the client") from None
    return batch


def check_fit(chunk: Chunk, cell: Cell) -> None:
    """Check that the chunk's states and resources exist. It must come from the cell's present setup."""
    arrays = unpack(chunk.rows)[1]
    places = np.array([cell.position.get(arm, -1) for arm in chunk.ids], np.int64)
    sizes = np.append(cell.states.sizes, MAX_STATES)[places]
    if cell.spec.template:  # an arm may have left and joined again
        sizes = np.maximum(sizes, template_cell(cell.spec).states.sizes[0])
    _need((arrays["state"] < sizes).all(), "state: an arm has no such state")
    for name in arrays.keys() & {"action", "applied"}:
        _need((arrays[name] <= len(cell.resources)).all(), f"{name}: there is no such resource")


def in_present_form(memory: Memory) -> Memory:
    """Copy the memory without retired columns and in today's types, so that a holder may send it back."""
    memory = memory.copy()
    for part in (memory, *(part for _, part in memory.groups.values())):
        named = ((key, _field_stored_as(_split(key)[1]), column) for key, column in part.stored.items())
        part.stored = {key: column.astype(found[0].dtype[found[1]]) for key, found, column in named if found}
    return memory


def _split(key: str) -> tuple[str, str]:
    """Split a column's key, `[GROUP/]NAME[:TAG]`, into `GROUP/` and `NAME`."""
    parts: tuple[str, str] = _KEY.findall(key)[0]
    return parts


def _need(condition: object, fault: str) -> None:
    if not condition:
        raise _refusal(fault)


def _refusal(fault: str) -> Refusal:
    return Refusal(f"batch: {fault}")


def _check(batch: Batch, progress: Progress) -> None:
    slots = [slot for chunk in batch.chunks for slot in chunk.slots]
    if len(slots) > MOST_SLOTS:
        raise LimitExceeded(f"batch: it has {len(slots):,} slots, and may have {MOST_SLOTS:,}")
    _need(
        slots and all(a < b for a, b in pairwise([-1, *slots, _LAST_SLOT + 1])), "its slots must rise from 0"
    )
    _need(len(slots) <= progress.slots <= slots[-1] + 1, "its count of slots cannot be right")
    lists = (batch.ids, batch.joined, batch.left, progress.departed, *(chunk.ids for chunk in batch.chunks))
    for ids in dict.fromkeys(map(tuple, lists)):  # Most of the lists are the same.
        _check_names(ids)
    _need(set(batch.joined) <= set(batch.ids) - set(batch.left), "an arm that joined is not among its arms")
    _need(not batch.notes or len(batch.serials) == len(batch.ids), "its arms must each have a serial number")
    _need(0 <= progress.skipped_entries <= _MAX_COUNT, "skipped_entries is out of range")
    _need(0 < len(progress.epochs) <= MOST_EPOCHS, f"it must have 1 to {MOST_EPOCHS} epochs")
    for epoch in progress.epochs:
        _need(0 <= epoch.first <= slots[-1] and abs(epoch.offset) <= _LAST_SLOT, "an epoch is out of range")
    for text in (progress.last_skipped, *(epoch.name for epoch in progress.epochs)):
        _need(len(text or "") <= _LONGEST_TEXT, f"a text is over {_LONGEST_TEXT:,} characters")
    meta, columns = unpack(progress.memory or b"")
    _need(meta["slot"] == slots[-1] and type(meta["slot"]) is int, "its memory is not that of its last slot")
    _need(np.array_equal(columns.pop("serial"), np.arange(len(batch.ids))), "its memory is for other arms")
    _check_memory(columns, len(batch.ids), meta["groups"])
    for chunk in batch.chunks:
        _check_chunk(chunk)


def _check_names(names: Sequence[str]) -> None:
    _need(len(set(names)) == len(names) <= MAX_ARMS, f"its names must differ, and be at most {MAX_ARMS:,}")
    if (bad := next(filterfalse(_NAME.fullmatch, names), None)) is not None:
        raise _refusal(f"{quote(bad)} is no name")


@lru_cache(4096)
def _field_stored_as(name: str) -> tuple[type[State], str] | None:
    """The record class and the field whose column has this name."""
    kinds: list[Any] = State.__subclasses__()
    fields = {stored: (kind, field) for kind in kinds for field, stored in stored_names(kind).items()}
    return fields.get(name)


def _check_memory(columns: Columns, count: int, groups: dict[str, list[str]]) -> None:
    counts = {"": count}
    for group, names in groups.items():
        _need(
            group in ("slices", "resources") and len(names) <= MAX_RESOURCES,
            "its memory has an unknown group",
        )
        _check_names(names)
        counts[f"{group}/"] = len(names)
    for key, column in columns.items():
        prefix, name = _split(key)
        if key in RETIRED:  # A holder of format 5 still sends these, and one of them may be NaN.
            shape = (*[count] * (not key.startswith("total:")), *[RETIRED[key]] * bool(RETIRED[key]))
            _check_column(key, column.astype(np.float64), shape, (-np.inf, np.inf), allow_nan=True)
            continue
        if not (found := _field_stored_as(name)) or prefix not in counts:
            raise _refusal(f"its memory has the unknown column {quote(key)}")
        kind, field = found
        shape = (*[counts[prefix]] * (not kind.per_cell), *[kind.depth] * bool(kind.depth))
        _check_column(key, column, shape, _bounds(kind, field))


def _bounds(kind: type[State], field: str) -> tuple[Any, Any]:
    least = 0.0 if kind in _NEVER_NEGATIVE else -1e308
    return _MEMORY_BOUNDS.get(field) or ((0, _MAX_COUNT) if kind.dtype[field].kind == "i" else (least, 1e308))


def _check_chunk(chunk: Chunk) -> None:
    arrays, count, slots = unpack(chunk.rows)[1], len(chunk.slots), np.array(chunk.slots)
    _need(count and arrays.keys() >= _SLOT_BOUNDS.keys(), "its slots lack their states or actions")
    _need(len(chunk.versions) in (0, count), "its slots must each have one plan version")
    one_a_slot = np.column_stack([np.arange(count), np.full(count, -1)]).ravel().tolist()
    for name, rows in arrays.items():
        if name.endswith(".of"):
            continue
        _check_column(name, rows, (len(rows), len(chunk.ids)), _logged_bounds(name), name in _FEEDBACK_BOUNDS)
        pairs = arrays[f"{name}.of"]
        _check_form(f"{name}.of", pairs, (2 * len(rows),), "iu")
        if pairs.tolist() != one_a_slot:
            _need(name not in _SLOT_BOUNDS, f"{name}: a slot lacks it")
            places, described = pairs[::2], pairs[1::2]
            within = ((places >= 0) & (places < count) & (described >= -1)).all()
            _need(within and len(rows) <= _MOST_ROWS * count, f"{name}: no such slot")
            _need((described < slots[places]).all(), f"{name}: it describes a slot that is not past")
    if (acks := arrays.get("acks")) is not None:
        _need(not ((acks > 0) & (acks < 1)).any(), "acks: each must be 0 or 1")


def _logged_bounds(name: str) -> tuple[Any, Any]:
    """The least and the greatest value of a chunk's column."""
    if known := _FEEDBACK_BOUNDS.get(name) or _SLOT_BOUNDS.get(name):
        return known
    kept = _field_stored_as(name.removeprefix(KEPT)) if name.startswith(KEPT) else None
    if not kept or kept[0].depth or kept[0].per_cell:
        raise _refusal(f"its slots have no {quote(name)}")
    return _bounds(*kept)


def _check_form(name: str, column: NDArray[Any], shape: tuple[int, ...], kinds: str) -> None:
    """A batch has hundreds of columns, so a message is made only for one that fails."""
    if not (column.dtype.kind in kinds and column.dtype.isnative and column.itemsize <= 8):
        raise _refusal(f"{quote(name)} has the wrong type")
    if column.shape != shape:
        raise _refusal(f"{quote(name)} has the shape {column.shape}, and needs {shape}")


def _check_column(
    name: str, column: NDArray[Any], shape: tuple[int, ...], bounds: Any, allow_nan: bool = False
) -> None:
    """Integer `bounds` require a column of integers, and float bounds one of floats."""
    least, most = bounds
    _check_form(name, column, shape, "iu" if isinstance(least, int) else "f")
    values = column[~np.isnan(column)] if allow_nan else column  # Any NaN that is left fails below.
    if values.size and not (least <= values.min().item() and values.max().item() <= most):
        raise _refusal(f"{quote(name)} must lie from {least:.6g} to {most:.6g}")
