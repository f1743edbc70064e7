"""The routes for cells, arms, slots and learning."""

import asyncio
import hashlib
from collections.abc import Callable
from functools import partial
from typing import Annotated

from fastapi import APIRouter, Header, Path, Query, Request, Response
from fastapi.responses import StreamingResponse
from pydantic import BaseModel

from slotwise_service.api import bodies, queries, replies
from slotwise_service.api.openapi import CREATED, IMPORT_FILES, LOG_FILES, parameters, takes
from slotwise_service.api.queries import (
    Applying,
    Changing,
    Describing,
    Exporting,
    InCell,
    Paging,
    Reporting,
    Strict,
    Waiting,
)
from slotwise_service.api.service import service_of
from slotwise_service.cells import transition_files
from slotwise_service.store.head import Head
from slotwise_solver.core.cells.arm_specs import ArmSpec
from slotwise_solver.core.cells.specs import CellSpec, Scenario
from slotwise_solver.core.history import folded
from slotwise_solver.core.models.transitions import Transitions
from slotwise_solver.core.schema import Name
from slotwise_solver.engine.learning.log import transitions
from slotwise_solver.protocol import arm_views, cell_views, requests
from slotwise_solver.protocol.export import scenario_pieces
from slotwise_solver.protocol.refusals import no_arm
from slotwise_solver.protocol.reports import SlotReport
from slotwise_solver.protocol.requests import Retraining

router = APIRouter()

CellName = Annotated[
    Name, Path(description="The cell's name.", openapi_examples={"default": {"value": "default"}})
]
ArmName = Annotated[
    Name, Path(description="The arm's id.", openapi_examples={"call": {"value": "ue-1.voice"}})
]
IdempotencyKey = Annotated[
    str | None, Header(description="The same request with the same key is applied only once.")
]


# `FastPath` calls this itself, so it can have no injected arguments.
@router.post(
    "/slots",
    tags=["slots"],
    response_model=replies.SlotDecision,
    openapi_extra=takes(SlotReport) | parameters(Reporting),
)
async def report_slot(request: Request) -> Response:
    """Report the arms' states and get whom to serve. A repeat of a recent slot gets its first answer."""
    query, service = queries.reporting(request.scope["query_string"]), service_of(request)
    service.check_compiled()
    report = await bodies.parsed(await bodies.receive(request, bodies.REPORT_VALUES), bodies.slot_report)
    reply = await service.slots.serve(query.cell, report, explain=query.explain)
    return Response(reply, media_type="application/json")


def _idempotency_token(request: Request, key: str | None, body: bytes | bytearray) -> str | None:
    return key and hashlib.sha256(f"{request.scope['path']}\n{key}\n".encode() + body).hexdigest()[:32]


async def long_reply(build: Callable[[], BaseModel]) -> Response:
    """Build a reply on a thread, so that slots are served meanwhile."""
    body = await asyncio.to_thread(lambda: build().model_dump_json().encode())
    return Response(body, media_type="application/json")


async def cell_view(request: Request, cell: str) -> cell_views.CellView:
    service = service_of(request)
    snapshot = await service.cache.current(cell)
    view = replies.cell_view(cell, snapshot, await service.cells.jobs.workers())
    view.attached = await service.holds.is_held(cell, snapshot.head)
    view.warnings += await service.cells.hazards(cell)
    return view


async def await_plan(request: Request, response: Response, cell: str, query: Waiting, created: bool) -> Head:
    """Wait for the cell's plan if the query asks for that, and set the reply's status."""
    head, live = await service_of(request).registry.planned(cell, query.timeout if query.wait else 0)
    response.status_code = 202 if query.wait and not live else 201 if created else 200
    return head


@router.get("/cells", tags=["cells"], response_model=replies.CellList)
async def list_cells(request: Request, _: Annotated[Strict, Query()]) -> Response:
    """Every cell's settings, with enough of its figures to see whether it is in trouble."""
    heads = await service_of(request).cells.heads()
    points = await service_of(request).history.latest_points(list(heads))
    return await long_reply(lambda: replies.cell_list(heads, points))


@router.put("/cells/{cell}", tags=["cells"], responses=CREATED, openapi_extra=takes(CellSpec))
async def put_cell(
    request: Request, response: Response, cell: CellName, query: Annotated[Waiting, Query()]
) -> cell_views.CellView:
    """Create a cell or replace its settings. A field left out takes its default, but the capacity is kept."""
    spec = await bodies.read(request, partial(requests.shaped, CellSpec), bodies.SETTINGS_VALUES)
    await await_plan(request, response, cell, query, await service_of(request).registry.put_cell(cell, spec))
    return await cell_view(request, cell)


@router.get("/cells/{cell}", tags=["cells"])
async def get_cell(request: Request, cell: CellName, _: Annotated[Strict, Query()]) -> cell_views.CellView:
    """The cell's settings, its present figures and its warnings."""
    return await cell_view(request, cell)


@router.delete("/cells/{cell}", tags=["cells"], status_code=204)
async def delete_cell(request: Request, cell: CellName, _: Annotated[Strict, Query()]) -> None:
    """Delete a cell with its arms and its log. The cell `default` comes back empty."""
    await service_of(request).registry.delete_cell(cell)


@router.get("/cells/{cell}/export", tags=["cells"], response_model=Scenario)
async def export_cell(request: Request, cell: CellName, query: Annotated[Describing, Query()]) -> Response:
    """The cell and its arms as a scenario file."""
    described = (await service_of(request).cache.current(cell)).cell
    if query.learned:
        checkpoint = await service_of(request).history.checkpoint(cell)
        described = await asyncio.to_thread(checkpoint.knowledge.settled, described)
    return StreamingResponse(scenario_pieces(described), media_type="application/json")


@router.put(
    "/cells/{cell}/scenario", tags=["cells"], responses={202: CREATED[202]}, openapi_extra=takes(Scenario)
)
async def put_scenario(
    request: Request, response: Response, cell: CellName, query: Annotated[Applying, Query()]
) -> replies.Applied:
    """Give the cell a scenario's settings and arms, all or nothing, creating it if need be."""
    scenario = await bodies.read(request, partial(requests.shaped, Scenario))
    differences = await service_of(request).registry.put_scenario(cell, scenario, prune=query.prune)
    head = await await_plan(request, response, cell, query, created=False)
    return replies.Applied(**vars(differences), **replies.progress(head))


@router.get("/cells/{cell}/trend", tags=["cells"])
async def get_trend(request: Request, cell: CellName, _: Annotated[Strict, Query()]) -> replies.Trend:
    """Reward, bound and violation over the recent slots."""
    await service_of(request).cells.head(cell)
    return replies.trend(await service_of(request).history.trend(cell))


@router.post("/arms", tags=["arms"], responses=CREATED, openapi_extra=takes(ArmSpec, or_list=True))
async def register_arms(
    request: Request, response: Response, query: Annotated[Changing, Query()]
) -> cell_views.Registered:
    """Register one arm or a list, all or none. The same arm again is no error."""
    arms = await bodies.read(request, requests.arm_list)
    ids, created = await service_of(request).registry.add_arms(query.cell, arms)
    head = await await_plan(request, response, query.cell, query, created > 0)
    return cell_views.Registered(ids=ids, created=created, **replies.progress(head))


@router.get("/arms", tags=["arms"], response_model=replies.ArmPage)
async def list_arms(request: Request, query: Annotated[Paging, Query()]) -> Response:
    """A page of the roster, or of the arms that a search finds, without the arms' models and indices."""
    snapshot = await service_of(request).cache.current(query.cell)
    return await long_reply(lambda: replies.arm_page(snapshot, query))


@router.get("/arms/{id}", tags=["arms"], response_model=arm_views.ArmView)
async def get_arm(request: Request, id: ArmName, query: Annotated[InCell, Query()]) -> Response:
    """One arm, with its model, its indices and its figures."""
    snapshot = await service_of(request).cache.current(query.cell)
    if id not in snapshot.cell.position:
        raise no_arm(query.cell, id)
    return await long_reply(
        lambda: arm_views.arm_view(snapshot.plan, snapshot.memory, snapshot.cell.position[id])
    )


@router.put(
    "/arms/{id}",
    tags=["arms"],
    response_model=arm_views.ArmView,
    responses=CREATED,
    openapi_extra=takes(ArmSpec),
)
async def put_arm(
    request: Request, response: Response, id: ArmName, query: Annotated[Changing, Query()]
) -> Response:
    """Create an arm or replace it. It keeps its place in the roster and its record so far."""
    arm = await bodies.read(request, partial(requests.one_arm, id))
    created = await service_of(request).registry.put_arm(query.cell, arm)
    await await_plan(request, response, query.cell, query, created)
    reply = await get_arm(request, id, query)
    reply.status_code = response.status_code
    return reply


@router.delete("/arms/{id}", tags=["arms"], status_code=204)
async def delete_arm(request: Request, id: ArmName, query: Annotated[Changing, Query()]) -> None:
    """Remove an arm from its cell."""
    registry = service_of(request).registry
    await registry.remove_arm(query.cell, id)
    if query.wait:
        await registry.planned(query.cell, query.timeout)


@router.post(
    "/transitions", tags=["learning"], responses=CREATED, openapi_extra={"requestBody": IMPORT_FILES}
)
async def import_transitions(
    request: Request,
    response: Response,
    query: Annotated[Changing, Query()],
    idempotency_key: IdempotencyKey = None,
) -> replies.Imported:
    """Add transitions to the cell's log, all or none, and learn from them."""
    body = bytes(await bodies.receive(request))
    once = await asyncio.to_thread(_idempotency_token, request, idempotency_key, body)
    count = await service_of(request).registry.import_transitions(query.cell, body, once)
    head = await await_plan(request, response, query.cell, query, created=False)
    return replies.Imported(imported=count, **replies.progress(head))


@router.get("/transitions", tags=["learning"], response_class=Response, responses={200: LOG_FILES})
async def export_transitions(request: Request, query: Annotated[Exporting, Query()]) -> Response:
    """The retained log: the imported transitions, then those of the slots."""
    snapshot = await service_of(request).cache.current(query.cell)
    entries, cell = await service_of(request).history.entries(query.cell, snapshot), snapshot.cell
    slots = await asyncio.to_thread(lambda: folded(entries.slots()))
    seen = await asyncio.to_thread(
        lambda: Transitions.join([entries.imported(), transitions(slots, ~cell.states.is_hidden)])
    )
    as_csv = query.format == "csv" if query.format else "json" not in request.headers.get("accept", "")
    pieces = transition_files.write(seen, cell, slots, snapshot.head.controller_epochs, as_csv=as_csv)
    return StreamingResponse(pieces, media_type="text/csv" if as_csv else "application/x-ndjson")


@router.post(
    "/cells/{cell}/retrain",
    tags=["learning"],
    responses=CREATED,
    openapi_extra=takes(Retraining, required=False),
)
async def retrain(
    request: Request,
    response: Response,
    cell: CellName,
    query: Annotated[Waiting, Query()],
    idempotency_key: IdempotencyKey = None,
) -> cell_views.Progress:
    """Plan again now, on all that is logged. The status is 202 unless that plan is live."""
    body, registry = (
        (await bodies.receive(request, bodies.SETTINGS_VALUES)).strip(),
        service_of(request).registry,
    )
    updates = requests.shaped(Retraining, bodies.from_body(body) if body else {}).updates or 0
    await registry.replan(cell, updates, _idempotency_token(request, idempotency_key, body))
    head, live = await registry.planned(cell, query.timeout if query.wait else 0, trained=True)
    response.status_code = 200 if query.wait and live else 202
    return cell_views.Progress(**replies.progress(head))
