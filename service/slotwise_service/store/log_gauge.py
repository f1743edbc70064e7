"""How much of its log a cell keeps: the last 16 segments of about 2 MiB, and the one that is being filled.

A large slot fills one segment and no more, so it cannot push out the small ones before it. A small
slot counts as its share of the log's bytes, so 16 segments never hold more than the cell's `log_slots`. That
is what trims an attached cell's chunks by count, since the store can count only entries.
"""

import json
from collections.abc import Iterable

from slotwise_service.store.change import Change
from slotwise_service.store.head import Head
from slotwise_solver.core.cells.limits import FEWEST_LOGGED, LOG_BYTES, log_length

_SEGMENT = LOG_BYTES // FEWEST_LOGGED


def gauge(head: Head, slots: Iterable[tuple[int, int]]) -> tuple[int, list[int]]:
    """The head's `log_filled` and `log_ends` after these slots, each given as its number and its bytes."""
    filled, ends, least = head.log_filled, head.log_ends, LOG_BYTES // log_length(head.spec)
    for slot, own_size in slots:
        size = max(own_size, least)
        if (filled := filled + size) >= _SEGMENT:
            filled, ends = filled - _SEGMENT if size < _SEGMENT else 0, [*ends[-FEWEST_LOGGED:], slot]
    return filled, ends


def trim(change: Change, ends: list[int]) -> None:
    change.note({"log_ends": json.dumps(ends)})
    if len(ends) > FEWEST_LOGGED:
        change.add("XTRIM", "log", "MINID", ends[0] + 1)
