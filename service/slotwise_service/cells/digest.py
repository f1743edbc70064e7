"""A report's digest, by which a repeat of its slot is known even after arms have joined or left."""

import hashlib
from typing import Any

import numpy as np
import orjson
from cachetools import LRUCache, cached
from msgspec.structs import asdict

from slotwise_solver.core.arrays import Ints
from slotwise_solver.protocol.parsing import Parsed
from slotwise_solver.protocol.reports import (
    NUMBER_FIELDS,
    PerArm,
    SlotFeedback,
    SlotReport,
    as_numbers,
    state_arrays,
)

# Format 2's fields count even when null. Later ones count only if given, so stored digests stay valid.
_OF_A_REPORT = {"slot", "roster", "states", "unavailable", "feedback"}
_OF_FEEDBACK = {"rewards", "penalties", "acks", "applied"}
_LEAST_BYTES = 2**13  # so that the rosters that a changing cell leaves behind stay few


def digest_of(parsed: Parsed) -> bytes:
    """Equal for requests that differ only in spacing, in the order of keys and in how numbers are spelt."""
    request = (parsed.request, sorted(map(repr, parsed.left_out))) if parsed.left_out else parsed.request
    return hashlib.sha256(orjson.dumps(request, _fields, orjson.OPT_SORT_KEYS)).digest()[:16]


def _fields(part: SlotReport | SlotFeedback) -> dict[str, Any]:
    return dict.fromkeys(_OF_A_REPORT if isinstance(part, SlotReport) else _OF_FEEDBACK) | {
        name: _hash(name, value) if name in NUMBER_FIELDS else value
        for name, value in asdict(part).items()
        if value is not None
    }


def _hash(field: str, given: PerArm) -> str:
    numbers, rows = state_arrays(given) if field == "states" else (as_numbers(given), np.empty(0))
    if len(rows):  # The first column has the states that are single numbers.
        numbers = np.column_stack([numbers if len(numbers) else np.full(len(rows), np.nan), rows])
    names = ""
    if isinstance(given, dict):
        names, order, _ = _sorted(orjson.dumps(list(given)).decode())
        numbers = numbers[order]
    return names + hashlib.sha256(numbers.astype(np.float64, copy=False).data).hexdigest()


@cached(LRUCache(2**25, lambda found: found[2]), key=lambda ids: ids)
def _sorted(ids: str) -> tuple[str, Ints, int]:
    """The hash of a JSON array once sorted, the order that sorts it, and the bytes that this takes to keep.

    A controller sends the same ids slot after slot, and sorting them takes as long as deciding. They come as
    text, since orjson's bytes hold many times their length in memory.
    """
    names = orjson.loads(ids)
    order = np.array(sorted(range(len(names)), key=names.__getitem__), np.int64)
    return (
        hashlib.sha256(orjson.dumps(sorted(names))).hexdigest(),
        order,
        max(len(ids) + order.nbytes, _LEAST_BYTES),
    )
