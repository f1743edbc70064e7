"""The notes of a cell's journal, and how many of each kind are kept.

The service stores each note as the MessagePack of its struct, so their fields are part of the stored format.
"""

import time
from collections import defaultdict, deque
from collections.abc import Iterable
from heapq import merge
from itertools import takewhile
from operator import itemgetter
from typing import Annotated, Literal

from msgspec import Meta, Struct

from slotwise_solver.core.cells.specs import MAX_SLICES
from slotwise_solver.core.schema import NAME_PATTERN

Kind = Literal[
    "suspended", "resumed", "starved", "joined", "left", "changed", "plan", "outlier", "drift", "repaired"
]

EVENT_RINGS = {"events": 5000, "arm_events": 5000, "plan_events": 1000}
"""How many events are kept. Joins and plans have rings of their own, so that they crowd out no trouble."""
RINGS = EVENT_RINGS | {"history": 600, "flow_history": 600}
MOST_FLOWS = 1000  # The flows that have a history, from the start of the roster.
FLOW_FIGURES = ("rate", "airtime", "level", "backlog", "in_time", "mean_delay_ms")
LONGEST_DETAIL = 1000  # In characters.

_Amount = Annotated[float, Meta(ge=0, le=1e300)]
_Count = Annotated[int, Meta(ge=0, le=2**63 - 1)]
_Name = Annotated[str, Meta(pattern=rf"^{NAME_PATTERN}\Z")]


class Event(Struct, tag=True, frozen=True):
    """`time` is in Unix seconds. `slot` is in the cell's own numbering, and None before its first."""

    time: _Amount
    slot: _Count | None
    arm: _Name | None
    kind: Kind
    detail: Annotated[str, Meta(max_length=LONGEST_DETAIL)]


def event(slot: int | None, arm: str | None, kind: Kind, detail: str) -> Event:
    """An event that happens now."""
    return Event(round(time.time(), 3), slot, arm, kind, detail[:LONGEST_DETAIL])


class Second(Struct, tag=True, frozen=True):
    """About a second of the cell's clock, which ended with the report of `slot` and lasted `seconds`."""

    time: _Amount
    slot: _Count
    seconds: _Amount


class CellSecond(Second, frozen=True):
    """Its fields are described in `protocol/journal_views.py`."""

    rate: _Amount
    airtime: _Amount | None
    slice_airtime: Annotated[dict[_Name, _Amount | None], Meta(max_length=MAX_SLICES)]
    active_flows: _Count
    arms_short: _Count
    suspended_arms: _Count
    starved_arms: _Count


class FlowsSecond(Second, frozen=True):
    """Little-endian arrays: the serial numbers of F flows as int64, and [F, `FLOW_FIGURES`] as float32."""

    serials: Annotated[bytes, Meta(max_length=8 * MOST_FLOWS)]
    figures: bytes

    def __post_init__(self) -> None:
        if len(self.serials) % 8 or len(self.figures) != len(self.serials) // 8 * 4 * len(FLOW_FIGURES):
            raise ValueError("the figures of a second do not match its flows")


Note = Event | CellSecond | FlowsSecond
Numbered = tuple[_Count, Note]


def ring_of(note: Note) -> str:
    if isinstance(note, Event):
        return {"joined": "arm_events", "left": "arm_events", "plan": "plan_events"}.get(note.kind, "events")
    return "history" if isinstance(note, CellSecond) else "flow_history"


class Journal:
    """The latest notes of a cell in this process. They are numbered from 1 to `count`."""

    def __init__(self) -> None:
        self.count, self._rings = 0, defaultdict[str, deque[Numbered]](deque)

    def add(self, notes: Iterable[Note]) -> None:
        for note in notes:
            self.count += 1
            ring = self._rings[name := ring_of(note)]
            ring.append((self.count, note))
            if len(ring) > RINGS[name]:
                ring.popleft()

    def since(self, after: int, rings: Iterable[str] = RINGS) -> list[Numbered]:
        """The notes of these rings with a number over `after`, the oldest first."""
        newest = (takewhile(lambda each: each[0] > after, reversed(self._rings[name])) for name in rings)
        return list(merge(*newest, key=itemgetter(0), reverse=True))[::-1]

    def forget(self, last: int) -> None:
        """Drop the notes up to this number."""
        for ring in self._rings.values():
            while ring and ring[0][0] <= last:
                ring.popleft()
