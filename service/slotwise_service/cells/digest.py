"""A report's digest, by which a repeat of its slot is known even after arms have joined or left."""

import hashlib
from typing import Any

import numpy as np
import orjson
from cachetools import LRUCache, cached

from slotwise_solver.core.arrays import Ints
from slotwise_solver.protocol.reports import PerArm
from slotwise_solver.protocol.salvage import Parsed

_OPTIONS = orjson.OPT_SORT_KEYS | orjson.OPT_PASSTHROUGH_DATACLASS
# The fields of format 2. Later ones count only where they are given, so that its digests still hold.
_OF_A_REPORT = {"slot", "roster", "states", "unavailable", "feedback"}
_OF_FEEDBACK = {"rewards", "penalties", "acks", "applied"}
_LEAST_BYTES = 2**13  # so that the rosters that a changing cell leaves behind stay few


def digest_of(parsed: Parsed) -> bytes:
    """Equal for requests that differ only in spacing, in the order of keys and in how numbers are spelt."""
    request = (parsed.request, sorted(map(repr, parsed.left_out))) if parsed.left_out else parsed.request
    return hashlib.sha256(orjson.dumps(request, _parts, _OPTIONS)).digest()[:16]


def _parts(value: Any) -> Any:
    if not isinstance(value, PerArm):
        always = _OF_A_REPORT if hasattr(value, "states") else _OF_FEEDBACK
        return dict.fromkeys(always) | {name: part for name, part in vars(value).items() if part is not None}
    names, numbers = "", value.numbers
    if value.arrays is not None:
        numbers = np.column_stack([numbers, value.arrays])
    if isinstance(value.given, dict):
        names, order, _ = _sorted(value.ids[1] if value.ids else orjson.dumps(list(value.given)).decode())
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
