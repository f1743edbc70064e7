"""How much of its log a cell keeps: the last 16 segments of about 2 MiB, and the one that is being filled.

A large slot fills one segment and no more, so it cannot push out the small ones before it.
"""

import json
from collections.abc import Iterable

from slotwise_service.store.change import Change
from slotwise_service.store.head import Head
from slotwise_solver.core.cells.limits import FEWEST_LOGGED, LOG_BYTES

_SEGMENT = LOG_BYTES // FEWEST_LOGGED


def gauge(head: Head, entries: Iterable[tuple[int, int]]) -> tuple[int, list[int]]:
    """The head's `log_filled` and `log_ends` after these entries, each a slot number and its bytes."""
    filled, ends = head.log_filled, head.log_ends
    for slot, size in entries:
        if (filled := filled + size) >= _SEGMENT:
            filled, ends = filled - _SEGMENT if size < _SEGMENT else 0, [*ends[-FEWEST_LOGGED:], slot]
    return filled, ends


def trim(change: Change, ends: list[int]) -> None:
    change.note({"log_ends": json.dumps(ends)})
    if len(ends) > FEWEST_LOGGED:
        change.add("XTRIM", "log", "MINID", ends[0] + 1)
