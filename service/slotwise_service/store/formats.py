"""The stored byte formats. A change to them needs a new `keys.FORMAT_VERSION` and a migration."""

from collections import defaultdict
from collections.abc import Callable

import numpy as np
from msgspec import convert, to_builtins

from slotwise_solver.attachment.batches import Chunk, logged_slots
from slotwise_solver.core.arrays import Ints
from slotwise_solver.core.history import Logged, places_among
from slotwise_solver.core.memory import Columns
from slotwise_solver.core.models.counts import Counts
from slotwise_solver.core.models.transitions import Transitions
from slotwise_solver.core.report import Feedback, Report
from slotwise_solver.engine.learning.learner import Knowledge
from slotwise_solver.engine.learning.outliers import Outlier
from slotwise_solver.protocol.packing.arrays import pack, unpack


def arm_record(serial: int, cohort_key: str) -> bytes:
    """The arm's serial number, its model's hash and its terms as JSON, with spaces between."""
    return f"{serial} {cohort_key}".encode()


def read_arm_record(record: bytes) -> tuple[int, str]:
    serial, _, cohort_key = record.partition(b" ")
    return int(serial), cohort_key.decode()


def pack_report(report: Report, serials: Ints) -> bytes:
    """A report as the log holds it."""
    return pack(None, {"serial": serials} | report.arrays() | {"state": report.states.astype(np.int16)})


def same_report(packed: bytes, other: bytes) -> bool:
    """Whether two packed reports have equal values, whatever types their arrays were packed in."""
    ours, theirs = unpack(packed)[1], unpack(other)[1]
    return ours.keys() == theirs.keys() and all(
        np.array_equal(ours[n], theirs[n], equal_nan=True) for n in ours
    )


def unpack_slot(slot: int, fields: dict[bytes, bytes], serials: Ints) -> Logged:
    """A log entry, arranged for the arms with these serial numbers. Later arms are unavailable in it."""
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
    actions = np.frombuffer(fields[b"actions"], np.int8).astype(np.int64)
    logged = Logged(report, actions, kept, int(fields.get(b"version", 0)))
    return logged if np.array_equal(stored, serials) else logged.rearranged(places_among(serials, stored))


def chunk_fields(chunk: Chunk, serials: Ints) -> list[bytes]:
    """An attached cell's chunk as one log entry: names and values in turn. Its id is that of its last slot.

    `serials` has the serial number of each of the chunk's arms, or -1 for one that the cell no longer has.
    """
    numbers = {
        b"slots": chunk.slots,
        b"serials": serials,
        b"versions": chunk.versions or [0] * len(chunk.slots),
    }
    return [
        *(part for name, own in numbers.items() for part in (name, np.array(own, "<i8").tobytes())),
        b"rows",
        chunk.rows,
    ]


def slot_count(fields: dict[bytes, bytes]) -> int:
    """How many slots a log entry holds."""
    return len(fields[b"slots"]) // 8 if b"slots" in fields else 1


def unpack_chunk(fields: dict[bytes, bytes], serials: Ints, wanted: Callable[[str], bool]) -> list[Logged]:
    """The slots of an entry from `chunk_fields`, arranged as `unpack_slot` arranges one."""
    slots, stored, versions = (
        np.frombuffer(fields[name], "<i8").tolist() for name in (b"slots", b"serials", b"versions")
    )
    places = {serial: place for place, serial in enumerate(stored)}
    sources = np.array([places.get(serial, -1) for serial in serials.tolist()], np.int64)
    return logged_slots(slots, versions, fields[b"rows"], sources, wanted)


def pack_transitions(seen: Transitions, serials: Ints) -> bytes:
    small: Columns = {
        name: getattr(seen, name).astype(np.int16) for name in ("state", "action", "next_state")
    }
    return pack(None, {"arm": serials[seen.arm], "reward": seen.reward, "penalty": seen.penalty} | small)


def unpack_transitions(packed: bytes, serials: Ints) -> Transitions:
    """The packed transitions that belong to the arms with these serial numbers."""
    arrays = unpack(packed)[1]
    seen = Transitions(**arrays | {"arm": places_among(arrays["arm"], serials)})
    return seen[seen.arm >= 0]


_PLAIN_KNOWLEDGE = ("rounds", "prices", "steady", "due", "drifted")


def pack_knowledge(knowledge: Knowledge, slot: int | None, slots: int) -> bytes:
    """`slot` is the last slot that was learned from, and `slots` the cell's count of slots at that time."""
    meta = {name: getattr(knowledge, name) for name in ("resources", *_PLAIN_KNOWLEDGE)} | {
        "counts": list(knowledge.counts),
        "evidence": list(knowledge.evidence),
        "held": to_builtins(knowledge.held),
        "slot": slot,
        "slots": slots,
    }
    parts = enumerate(knowledge.counts.values())
    arrays: Columns = {f"{n}:{name}": array for n, counts in parts for name, array in vars(counts).items()}
    arrays |= {f"evidence:{n}": array for n, array in enumerate(knowledge.evidence.values())}
    return pack(meta, arrays | {"networks": np.frombuffer(knowledge.networks, np.uint8)})


def unpack_knowledge(packed: bytes) -> tuple[Knowledge, int | None, int]:
    """Up to format 5 it had no spans, evidence or outliers, and of `_PLAIN_KNOWLEDGE` only the rounds."""
    meta, arrays = unpack(packed)
    counts = {
        key: Counts(*(arrays[name] for part in Counts.__match_args__ if (name := f"{n}:{part}") in arrays))
        for n, key in enumerate(meta["counts"])
    }
    knowledge = Knowledge(
        counts,
        tuple(meta["resources"]),
        networks=arrays["networks"].tobytes(),
        evidence={key: arrays[f"evidence:{n}"] for n, key in enumerate(meta.get("evidence", ()))},
        held=convert(meta.get("held", []), list[Outlier]),
        **{"steady": meta["slots"]} | {name: meta[name] for name in _PLAIN_KNOWLEDGE if name in meta},
    )
    return knowledge, meta["slot"], meta["slots"]
