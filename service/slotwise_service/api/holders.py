"""The routes behind `Client.attach`. Their bodies are for the client alone, and may change with a release."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from slotwise_service.api import bodies
from slotwise_service.api.queries import Strict
from slotwise_service.api.service import service_of
from slotwise_solver.attachment.checks import read_batch
from slotwise_solver.core.schema import Name

router = APIRouter(prefix="/cells/{cell}/holders/{holder}", include_in_schema=False)

_PACKED = "application/vnd.msgpack"


class _Attaching(Strict):
    protocol: int


@router.put("")
async def attach(
    request: Request, cell: Name, holder: Name, query: Annotated[_Attaching, Query()]
) -> Response:
    handover = await service_of(request).attachments.attach(cell, holder, query.protocol)
    return Response(handover, media_type=_PACKED)


@router.post("")
async def store_batch(request: Request, cell: Name, holder: Name, _: Annotated[Strict, Query()]) -> Response:
    batch = await bodies.parsed(await bodies.receive(request), read_batch)
    return Response(await service_of(request).attachments.store(cell, holder, batch), media_type=_PACKED)


@router.delete("", status_code=204)
async def release(request: Request, cell: Name, holder: Name, _: Annotated[Strict, Query()]) -> None:
    await service_of(request).attachments.release(cell, holder)
