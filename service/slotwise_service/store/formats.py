"""The stored byte formats. A change to them needs a new `keys.FORMAT_VERSION` and a migration."""

from collections import defaultdict
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from slotwise_solver.base.arrays import Ints
from slotwise_solver.cells.specs import CellSpec
from slotwise_solver.learning.learner import Knowledge
from slotwise_solver.models.counts import Counts
from slotwise_solver.models.transitions import Transitions
from slotwise_solver.step.history import Logged, places_among
from slotwise_solver.step.memory import Columns
from slotwise_solver.step.plan import CohortPlan, Plan
from slotwise_solver.step.report import Feedback, Report

_WORTH_NARROWING = 64  # entries


def pack(meta: Any, arrays: Columns) -> bytes:
    """A 4-byte length, a JSON header with each array's type and shape, then the arrays, 8-byte aligned.

    A long array of counts is stored in the narrowest type that holds it, and its own type comes fourth.
    """
    layout, parts = laid_out(arrays)
    return b"".join([header(meta, orjson.dumps(layout)), *parts])


def laid_out(arrays: Columns) -> tuple[list[Any], list[Any]]:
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


def header(meta: Any, layout: bytes) -> bytes:
    text = b"[%b,%b]" % (orjson.dumps(meta), layout)
    padding = -(4 + len(text)) % 8
    return (len(text) + padding).to_bytes(4, "little") + text + b" " * padding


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


def pack_report(report: Report, serials: Ints) -> bytes:
    """A report as the log holds it."""
    return pack(None, {"serial": serials} | report.arrays() | {"state": report.states.astype(np.int16)})


def same_report(packed: bytes, other: bytes) -> bool:
    """Whichever types their arrays were packed in."""
    ours, theirs = unpack(packed)[1], unpack(other)[1]
    return ours.keys() == theirs.keys() and all(
        np.array_equal(ours[n], theirs[n], equal_nan=True) for n in ours
    )


def unpack_slot(slot: int, fields: dict[bytes, bytes], serials: Ints) -> Logged:
    """A log entry for the arms with these serial numbers; those that came later were unavailable."""
    arrays = unpack(fields[b"report"])[1]
    stored, given = arrays["serial"], defaultdict[str, Columns](dict)
    for key, values in arrays.items():
        name, _, described = key.partition("@")
        if name in Feedback.__struct_fields__:
            given[described][name] = values
    feedback = Feedback(**given.pop("", {}))
    late = tuple((int(described), Feedback(**parts)) for described, parts in given.items())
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
