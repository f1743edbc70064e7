"""The routes for what happened: a cell's events, and the history of a cell and of a flow."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from slotwise_service.api.queries import Polling, PollingArm, PollingEvents
from slotwise_service.api.routes import ArmName, CellName, long_reply
from slotwise_service.api.service import service_of
from slotwise_service.store.head import Head
from slotwise_solver.engine.journal.notes import EVENT_RINGS
from slotwise_solver.protocol import journal_views
from slotwise_solver.protocol.journal_views import CellHistory, EventList, FlowHistory, Numbering
from slotwise_solver.protocol.refusals import no_arm

router = APIRouter(tags=["monitoring"])


def _numbering(head: Head) -> Numbering:
    return Numbering(head.controller_epochs, head.spec.slot_modulus)


@router.get("/cells/{cell}/events", response_model=EventList)
async def list_events(request: Request, cell: CellName, query: Annotated[PollingEvents, Query()]) -> Response:
    """What happened to whom, when and why. A cell keeps 5,000 joins and leaves, 1,000 plans, 5,000 others."""
    head = await service_of(request).cells.head(cell)
    notes = await service_of(request).history.notes(cell, head, EVENT_RINGS, query.after)
    return await long_reply(lambda: journal_views.event_list(notes, _numbering(head), query.arm, head.notes))


@router.get("/cells/{cell}/history", response_model=CellHistory)
async def get_cell_history(request: Request, cell: CellName, query: Annotated[Polling, Query()]) -> Response:
    """The load, slices and promises of a cell with flows, in each of the last 600 seconds of its clock."""
    head = await service_of(request).cells.head(cell)
    notes = await service_of(request).history.notes(cell, head, ["history"], query.after)
    return await long_reply(lambda: journal_views.cell_history(notes, _numbering(head)))


@router.get("/arms/{id}/history", response_model=FlowHistory)
async def get_flow_history(request: Request, id: ArmName, query: Annotated[PollingArm, Query()]) -> Response:
    """A flow's figures in each of the last 600 seconds of the cell's clock. 1,000 flows have them."""
    snapshot = await service_of(request).cache.current(query.cell)
    if id not in snapshot.cell.position:
        raise no_arm(query.cell, id)
    head, serial = snapshot.head, int(snapshot.serials[snapshot.cell.position[id]])
    notes = await service_of(request).history.notes(query.cell, head, ["flow_history"], query.after)
    return await long_reply(lambda: journal_views.flow_history(notes, _numbering(head), serial))
