"""The routes behind `Client.attach`. Their bodies are for the client alone, and may change with a release."""

import hashlib
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from pydantic import Field

from slotwise_service.api import bodies
from slotwise_service.api.queries import Strict
from slotwise_service.api.service import service_of
from slotwise_service.base.errors import Problem, lease_lost
from slotwise_solver.attachment.checks import read_batch
from slotwise_solver.core.schema import Name

router = APIRouter(prefix="/cells/{cell}/holders/{holder}", include_in_schema=False)

_PACKED = "application/vnd.msgpack"


class _Attaching(Strict):
    protocol: int


class _Part(Strict):
    offset: int = Field(ge=0, le=bodies.MAX_BODY)


class _Storing(Strict):
    parts: str | None = Field(None, description="The SHA-256 of a batch that has been sent in parts.")


@router.put("")
async def attach(
    request: Request, cell: Name, holder: Name, query: Annotated[_Attaching, Query()]
) -> Response:
    handover = await service_of(request).attachments.attach(cell, holder, query.protocol)
    return Response(handover, media_type=_PACKED)


@router.put("/parts", status_code=204)
async def add_part(request: Request, cell: Name, holder: Name, query: Annotated[_Part, Query()]) -> None:
    """Take a part of a batch that is too large for a proxy. Any replica may get the next one."""
    part = bytes(await bodies.receive(request))
    if query.offset + len(part) > bodies.MAX_BODY:
        raise Problem(413, "body_too_large", f"the batch is over {bodies.MAX_BODY >> 20} MiB")
    if not await service_of(request).holds.add_part(cell, holder, query.offset, part):
        await service_of(request).cells.head(cell)  # raises if the cell is gone
        raise lease_lost(cell)


@router.post("")
async def store_batch(
    request: Request, cell: Name, holder: Name, query: Annotated[_Storing, Query()]
) -> Response:
    body = await bodies.receive(request)
    if query.parts:
        body = bytearray(await service_of(request).holds.take_parts(cell, holder))
        if await bodies.parsed(body, lambda whole: hashlib.sha256(whole).hexdigest()) != query.parts:
            raise Problem(503, "parts_lost", "the store lacks a part of the batch; send it all again")
    batch = await bodies.parsed(body, read_batch)
    return Response(await service_of(request).attachments.store(cell, holder, batch), media_type=_PACKED)


@router.delete("", status_code=204)
async def release(request: Request, cell: Name, holder: Name, _: Annotated[Strict, Query()]) -> None:
    await service_of(request).attachments.release(cell, holder)
