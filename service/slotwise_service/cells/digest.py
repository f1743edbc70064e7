"""A report's digest, by which a repeat of its slot is known even after arms have joined or left."""

import hashlib
from typing import Any

import numpy as np
import orjson
from cachetools import LRUCache, cached

from slotwise_solver.base.arrays import Ints
from slotwise_solver.messages.reports import PerArm, SlotFeedback
from slotwise_solver.messages.salvage import Told

_OPTIONS = orjson.OPT_SORT_KEYS | orjson.OPT_PASSTHROUGH_DATACLASS
# Without these, a digest is as in format 2.
_OPTIONAL = {"backlogs", "delays", "capacities", "delivered", "epoch"}
_LEAST_BYTES = 2**13  # so that the rosters that a changing cell leaves behind stay few


def digest_of(told: Told) -> bytes:
    """Equal for requests that differ only in spacing, in the order of keys and in how numbers are spelt."""
    request = (told.request, sorted(map(repr, told.left_out))) if told.left_out else told.request
    return hashlib.sha256(orjson.dumps(request, _parts, _OPTIONS)).digest()[:16]


def _parts(value: Any) -> Any:
    if not isinstance(value, PerArm):
        optional = _OPTIONAL | {"slot"} if isinstance(value, SlotFeedback) else _OPTIONAL
        return {name: part for name, part in vars(value).items() if part is not None or name not in optional}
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
