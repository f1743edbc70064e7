"""The stored byte formats. A change to them needs a new `keys.FORMAT_VERSION` and a migration."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache, lru_cache
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from slotwise_solver.base.arrays import Bools, Ints
from slotwise_solver.base.narrowing import narrowed
from slotwise_solver.cells.specs import CellSpec
from slotwise_solver.learning.learner import Knowledge
from slotwise_solver.models.counts import Counts
from slotwise_solver.models.transitions import Transitions
from slotwise_solver.step.fused.blocks import Blocks, Layout
from slotwise_solver.step.history import Logged, places_among
from slotwise_solver.step.memory import Columns, Feedback, Memory, Report
from slotwise_solver.step.plan import CohortPlan, Plan

_WORTH_NARROWING = 512  # entries


def pack(meta: Any, arrays: Columns) -> bytes:
    """A 4-byte length, a JSON header with each array's type and shape, then the arrays, 8-byte aligned.

    A long array of counts is stored in the narrowest type that holds it, and its own type comes fourth.
    """
    layout, parts = _laid_out(arrays)
    return b"".join([_header(meta, orjson.dumps(layout)), *parts])


def _laid_out(arrays: Columns) -> tuple[list[Any], list[Any]]:
    layout: list[tuple[Any, ...]] = []
    parts: list[Any] = []
    for name, array in arrays.items():
        own: tuple[str, ...] = ()
        if array.size >= _WORTH_NARROWING and array.dtype == np.int64:
            bits = int(np.bitwise_or.reduce(array, None))  # negative if any entry is
            if 0 <= bits < 2**32:
                own, array = ("<i8",), array.astype("u1" if bits < 2**8 else "u2" if bits < 2**16 else "u4")
        layout.append((name, array.dtype.str, array.shape, *own))
        parts += (array.ravel().data.cast("B"), bytes(-array.nbytes % 8))
    return layout, parts


def _header(meta: Any, layout: bytes) -> bytes:
    header = b"[%b,%b]" % (orjson.dumps(meta), layout)
    padding = -(4 + len(header)) % 8
    return (len(header) + padding).to_bytes(4, "little") + header + b" " * padding


def unpack(packed: bytes) -> tuple[Any, Columns]:
    offset = 4 + int.from_bytes(packed[:4], "little")
    meta, layout = orjson.loads(packed[4:offset])
    arrays: Columns = {}
    for name, dtype, shape, *own in layout:
        array: NDArray[Any] = np.ndarray(shape, dtype, packed, offset)
        arrays[name] = array.astype(own[0]) if own else array.copy()  # kernels are compiled for writable ones
        offset += array.nbytes + -array.nbytes % 8
    return meta, arrays


def arm_record(serial: int, cohort_key: str) -> bytes:
    """The arm's serial number, its model's hash and its terms as JSON, with spaces between."""
    return f"{serial} {cohort_key}".encode()


def read_arm_record(record: bytes) -> tuple[int, str]:
    serial, _, cohort_key = record.partition(b" ")
    return int(serial), cohort_key.decode()


def split_cohort_key(cohort_key: str) -> tuple[str, str]:
    model_key, _, terms = cohort_key.partition(" ")
    return model_key, terms


def memory_parts(memory: Memory, serials: Ints) -> list[Any]:
    """Buffers of bytes that make up the packed memory."""
    if type(memory) is Blocks:
        widths, rows = narrowed(serials, memory.counts, memory.numbers, memory.sums, _singles(memory.layout))
        layout, parts = _of_blocks(memory.layout, len(serials), widths), list[Any]()
        if (rest := memory.rest).arms or rest.totals:
            more, parts = _laid_out(_by_name(rest))
            layout = layout[:-1] + b"," + orjson.dumps(more)[1:]
        return [_header(memory.slot, layout), rows, *parts]
    named, parts = _laid_out({"serial": serials, **_by_name(memory)})
    return [_header(memory.slot, orjson.dumps(named)), *parts]


def _by_name(memory: Memory) -> Columns:
    return memory.arms | {f"total:{name}": np.asarray(value) for name, value in memory.totals.items()}


@cache
def _singles(layout: Layout) -> Bools:
    return np.isin(layout.numbers, layout.singles)


def _of_counts(names: Sequence[str], size: int, widths: bytes) -> list[Any]:
    return [(name, f"<i{width}", [size], "<i8") for name, width in zip(names, widths, strict=True)]


@lru_cache(1024)
def _of_blocks(layout: Layout, size: int, widths: bytes) -> bytes:
    named = _of_counts(("serial", *layout.counts), size, widths)
    named += [(name, "<f4" if name in layout.singles else "<f8", [size]) for name in layout.numbers]
    return orjson.dumps(named + [(f"total:{name}", "<f8", []) for name in layout.totals])


def unpack_memory(packed: bytes | None, serials: Ints) -> Memory:
    """The memory of the arms with these serial numbers, whichever arms it was stored for."""
    if packed is None:
        return Memory(serials.shape)
    slot, arrays = unpack(packed)
    stored = arrays.pop("serial")
    totals = {name[6:]: arrays.pop(name) for name in list(arrays) if name.startswith("total:")}
    memory = Memory(stored.shape, slot, arrays, totals)
    if np.array_equal(stored, serials):
        return memory
    return memory.rearranged(places_among(serials, stored))


def pack_report(report: Report, serials: Ints) -> bytes:
    """A report as the log holds it."""
    if len(arrays := report.arrays()) == 1 and len(serials):  # the usual one is narrowed in one call
        widths, rows = narrowed(serials, report.states[None])
        return _states_header(len(serials), widths) + rows
    return pack(None, {"serial": serials} | arrays | {"state": report.states.astype(np.int16)})


@lru_cache(1024)
def _states_header(size: int, widths: bytes) -> bytes:
    return _header(None, orjson.dumps(_of_counts(("serial", "state"), size, widths)))


def same_report(packed: bytes, other: bytes) -> bool:
    """Whichever types their arrays were packed in."""
    ours, theirs = unpack(packed)[1], unpack(other)[1]
    return ours.keys() == theirs.keys() and all(
        np.array_equal(ours[n], theirs[n], equal_nan=True) for n in ours
    )


def unpack_slot(slot: int, fields: dict[bytes, bytes], serials: Ints) -> Logged:
    """A log entry for the arms with these serial numbers; those that came later were unavailable."""
    arrays = unpack(fields[b"report"])[1]
    stored, told = arrays["serial"], defaultdict[str, Columns](dict)
    for key, values in arrays.items():
        name, _, described = key.partition("@")
        if name in Feedback._fields:
            told[described][name] = values
    feedback = Feedback(**told.pop("", {}))
    late = tuple((int(described), Feedback(**parts)) for described, parts in told.items())
    report = Report(slot, arrays["state"].astype(np.int64), feedback, late=late)
    kept = unpack(fields[b"kept"])[1] if b"kept" in fields else {}
    logged = Logged(report, np.frombuffer(fields[b"actions"], np.int8).astype(np.int64), kept)
    return logged if np.array_equal(stored, serials) else logged.rearranged(places_among(serials, stored))


def pack_transitions(seen: Transitions, serials: Ints) -> bytes:
    small: Columns = {
        name: getattr(seen, name).astype(np.int16) for name in ("state", "action", "next_state")
    }
    return pack(None, vars(seen) | small | {"arm": serials[seen.arm]})


def unpack_transitions(packed: bytes, serials: Ints) -> Transitions:
    """Those of the arms with these serial numbers."""
    arrays = unpack(packed)[1]
    seen = Transitions(**arrays | {"arm": places_among(arrays["arm"], serials)})
    return seen[seen.arm >= 0]


def pack_knowledge(knowledge: Knowledge, slot: int | None, slots: int) -> bytes:
    """With the last slot that it has seen, and the cell's count of slots then."""
    meta = {
        "counts": list(knowledge.counts),
        "resources": knowledge.resources,
        "rounds": knowledge.rounds,
        "slot": slot,
        "slots": slots,
    }
    parts = enumerate(knowledge.counts.values())
    arrays: Columns = {f"{n}:{name}": array for n, counts in parts for name, array in vars(counts).items()}
    return pack(meta, arrays | {"networks": np.frombuffer(knowledge.networks, np.uint8)})


def unpack_knowledge(packed: bytes) -> tuple[Knowledge, int | None, int]:
    meta, arrays = unpack(packed)
    counts = {
        subject: Counts(arrays[f"{n}:places"], arrays[f"{n}:weights"], arrays[f"{n}:moments"])
        for n, subject in enumerate(meta["counts"])
    }
    knowledge = Knowledge(counts, tuple(meta["resources"]), meta["rounds"], arrays["networks"].tobytes())
    return knowledge, meta["slot"], meta["slots"]


def _purpose(spec: CellSpec) -> list[Any]:
    """The settings without which a plan's tables mean nothing. Under other changes they only age."""
    return [spec.policy, spec.options, list(spec.capacities)]


def pack_plan(plan: Plan, spec: CellSpec) -> bytes:
    parts = list(plan.cohorts.values())
    names = list(parts[0].tables) if parts else []
    cohorts = [
        (key, len(part.tables[names[0]]) if names else 0, part.facts) for key, part in plan.cohorts.items()
    ]
    meta = {**vars(plan), "cohorts": cohorts, "purpose": _purpose(spec)}
    return pack(meta, {name: np.concatenate([part.tables[name] for part in parts]) for name in names})


def unpack_plan(packed: bytes | None, spec: CellSpec) -> Plan | None:
    """The plan, unless it was made for another policy or other resources than those of `spec`."""
    if packed is None:
        return None
    meta, tables = unpack(packed)
    if meta.pop("purpose") != _purpose(spec):
        return None
    cohorts, start = {}, 0
    for key, rows, facts in meta.pop("cohorts"):
        cohorts[key] = CohortPlan(
            {name: table[start : start + rows] for name, table in tables.items()}, facts
        )
        start += rows
    return Plan(cohorts=cohorts, **meta)
