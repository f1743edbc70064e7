"""The routes for a cell's plans, its pin and its knowledge."""

import asyncio
from functools import partial
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from slotwise_service.api import bodies
from slotwise_service.api.openapi import CREATED, KNOWLEDGE_FILE, takes
from slotwise_service.api.queries import Strict, Waiting
from slotwise_service.api.routes import CellName, await_plan, cell_view
from slotwise_service.api.service import service_of
from slotwise_solver.protocol import requests
from slotwise_solver.protocol.cell_views import CellView
from slotwise_solver.protocol.packing import knowledge
from slotwise_solver.protocol.plan_views import PlanList

router = APIRouter(prefix="/cells/{cell}", tags=["learning"])


@router.get("/plans")
async def list_plans(request: Request, cell: CellName, _: Annotated[Strict, Query()]) -> PlanList:
    """The last 100 plans, within 16 MiB: how each was judged, and what it then earned."""
    return await service_of(request).oversight.plans(cell)


@router.put("/pin", openapi_extra=takes(requests.Pinning))
async def pin_plan(request: Request, cell: CellName, _: Annotated[Waiting, Query()]) -> CellView:
    """Make a kept plan the live one at once, and hold it. Learning goes on beneath."""
    pin = await bodies.read(request, partial(requests.shaped, requests.Pinning), bodies.SETTINGS_VALUES)
    await service_of(request).oversight.pin(cell, pin.version)
    return await cell_view(request, cell)


@router.delete("/pin")
async def unpin_plan(request: Request, cell: CellName, _: Annotated[Waiting, Query()]) -> CellView:
    """Let the newest accepted plan go live at once. Without a pin, nothing changes."""
    await service_of(request).oversight.pin(cell, None)
    return await cell_view(request, cell)


@router.get("/knowledge", response_class=Response, responses={200: KNOWLEDGE_FILE})
async def get_knowledge(request: Request, cell: CellName, _: Annotated[Strict, Query()]) -> Response:
    """All that the cell has learned, as one safetensors file."""
    await service_of(request).cells.head(cell)
    checkpoint = await service_of(request).history.checkpoint(cell)
    content = await asyncio.to_thread(knowledge.to_file, checkpoint.knowledge)
    return Response(content, media_type="application/octet-stream")


@router.put("/knowledge", responses={202: CREATED[202]}, openapi_extra={"requestBody": KNOWLEDGE_FILE})
async def put_knowledge(
    request: Request, response: Response, cell: CellName, query: Annotated[Waiting, Query()]
) -> CellView:
    """Replace all that the cell has learned, by group or arm id, and plan from it."""
    await service_of(request).registry.replace_knowledge(cell, bytes(await bodies.receive(request)))
    await await_plan(request, response, cell, query, created=False)
    return await cell_view(request, cell)
