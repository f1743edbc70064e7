"""The replies about a cell's events and its history."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import asdict
from pydantic import BaseModel, Field

from slotwise_solver.engine.journal.notes import FLOW_FIGURES, Event, FlowsSecond, Kind, Note, Numbered
from slotwise_solver.protocol.numbering import Epochs, controllers_number


class Asked(BaseModel):
    after: int = Field(0, ge=0, lt=2**53, description="Only the entries whose `id` is greater.")


class _Entry(BaseModel):
    id: int = Field(
        description="It rises from entry to entry, with gaps. Give the last one as `after` to poll."
    )
    time: float = Field(description="When it was noted, in Unix seconds.")
    slot: int | None = Field(
        description="The latest slot then, in the controller's numbering; null before the first."
    )


class EventView(_Entry):
    arm: str | None = Field(description="The arm that it happened to; null for the whole cell.")
    kind: Kind = Field(description="What happened.")
    detail: str = Field(description="The same as a sentence, with the cause and what can be done.")


class EventList(BaseModel):
    events: list[EventView] = Field(description="The oldest is first.")
    last_id: int = Field(description="No event up to this id is left out. Give it as `after` to poll.")


class _Point(_Entry):
    seconds: float = Field(
        description="The seconds that it covers on the cell's clock: 1, unless slots are long or skipped."
    )


class FlowPoint(_Point):
    rate: float | None = Field(description="The Mbit/s that it delivered in that time.")
    airtime: float | None = Field(description="Its part of the units that were offered in that time.")
    level: float | None = Field(
        description="Its mean reported level (CQI) in that time, over the slots in which it had data."
    )
    backlog: float | None = Field(
        description="The mean bytes in its queue in that time; null for a full buffer."
    )
    in_time: float | None = Field(
        description="The part of the bytes leaving its queue in that time that met `deadline_ms`."
    )
    mean_delay_ms: float | None = Field(
        description="The mean age of the bytes that it sent in that time, in ms."
    )


class FlowHistory(BaseModel):
    points: list[FlowPoint] = Field(
        description="One for each second of the cell's clock. The oldest is first."
    )


class CellPoint(_Point):
    rate: float = Field(description="The Mbit/s that all the flows delivered in that time.")
    airtime: float | None = Field(description="The part of the offered units that they used in that time.")
    slice_airtime: dict[str, float | None] = Field(
        description="Each slice's part of the offered units in that time."
    )
    active_flows: int = Field(description="How many flows were reported with data in that time.")
    arms_short: int = Field(description="How many arms were missing a promise at its end.")
    suspended_arms: int = Field(description="How many arms had a promise suspended at its end.")
    starved_arms: int = Field(description="How many flows were starved at its end.")


class CellHistory(BaseModel):
    points: list[CellPoint] = Field(
        description="One for each second of the cell's clock. The oldest is first."
    )


class Numbering(NamedTuple):
    """What turns a note's slot into the controller's number."""

    epochs: Epochs
    modulus: int | None

    def fields(self, id: int, note: Note) -> dict[str, Any]:
        slot = None if note.slot is None else controllers_number(note.slot, self.epochs, self.modulus)
        return asdict(note) | {"id": id, "slot": slot}


def event_list(notes: Iterable[Numbered], numbering: Numbering, arm: str | None, last_id: int) -> EventList:
    wanted = ((id, note) for id, note in notes if isinstance(note, Event) and arm in (None, note.arm))
    return EventList(events=[EventView(**numbering.fields(*each)) for each in wanted], last_id=last_id)


def cell_history(notes: Iterable[Numbered], numbering: Numbering) -> CellHistory:
    return CellHistory(points=[CellPoint(**numbering.fields(*each)) for each in notes])


def flow_history(notes: Iterable[Numbered], numbering: Numbering, serial: int) -> FlowHistory:
    points = []
    for id, note in notes:
        assert isinstance(note, FlowsSecond)
        for place in np.flatnonzero(np.frombuffer(note.serials, "<i8") == serial)[:1]:
            row = np.frombuffer(note.figures, "<f4").reshape(-1, len(FLOW_FIGURES))[place]
            # The shortest decimal that gives the stored number, so that 0.1 does not show as 0.10000000149.
            figures = [float(str(value)) if math.isfinite(value) else None for value in row]
            points.append(
                FlowPoint(**numbering.fields(id, note), **dict(zip(FLOW_FIGURES, figures, strict=True)))
            )
    return FlowHistory(points=points)
