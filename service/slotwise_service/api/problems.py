"""Every error as an RFC 9457 problem document."""

import logging
import re
import time
from collections.abc import Mapping
from functools import lru_cache
from http import HTTPStatus
from pathlib import Path

import orjson
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, Field
from redis.exceptions import OutOfMemoryError, ReadOnlyError, RedisError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from slotwise_service.api.service import service_of
from slotwise_service.base.errors import Problem
from slotwise_service.store import embedded
from slotwise_service.store.client import Unusable
from slotwise_solver.core.errors import Refusal
from slotwise_solver.core.schema import explain, quote

MEDIA_TYPE = "application/problem+json"

_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 503: {"Retry-After": "1"}}

_CLOSING = {"Connection": "close"}  # as the server does after an exception


class ProblemDocument(BaseModel):
    type: str = Field("about:blank", description="Always `about:blank`; `code` tells problems apart.")
    title: str = Field(description="The name of the HTTP status.")
    status: int = Field(description="The HTTP status code.")
    code: str = Field(description="A stable name for the cause, for programs to branch on.")
    detail: str = Field(description="A sentence that names the arm or field at fault, and what to do.")


def _respond(status: int, code: str, detail: str, headers: Mapping[str, str] | None = None) -> Response:
    document = ProblemDocument(title=HTTPStatus(status).phrase, status=status, code=code, detail=detail)
    return Response(orjson.dumps(vars(document)), status, headers or _HEADERS.get(status), MEDIA_TYPE)


@lru_cache(8)
def _log_once_a_second(cause: str, _second: int) -> None:
    logging.getLogger("slotwise.api").warning("the store is unavailable", extra={"cause": cause})


def _cause(error: RedisError, socket: Path | None) -> str:
    """Why the store failed. Its own message is not quoted, since that may hold its address."""
    if isinstance(error, Unusable):
        return str(error)
    if isinstance(error, OutOfMemoryError):
        return "is out of memory"
    if isinstance(error, ReadOnlyError):
        return "has become a replica"
    if found := re.search(r"MISCONF (?:Errors writing to the AOF file: ([\w /]+))?", str(error)):
        return f"cannot write to its disk ({found[1] or 'its last save failed'})"
    if socket and embedded.is_full(socket.resolve().parent):  # a full disk makes the store read-only
        return "cannot write to its disk (No space left on device)"
    return f"failed with {type(error).__name__}"


async def handle(request: Request, error: Exception) -> Response:
    match error:
        case Problem() | Refusal():
            return _respond(error.status, error.code, error.detail)
        case RequestValidationError():
            return _respond(422, "invalid_request", explain(error.errors()))
        case HTTPException():
            code = HTTPStatus(error.status_code).name.lower()
            detail = f"there is no route {request.method} {quote(request.scope['path'])}; see /docs"
            return _respond(error.status_code, code, detail, error.headers)
        case ClientDisconnect():
            return _respond(400, "incomplete_body", "the connection closed before the body ended")
        case RedisError():
            cause = _cause(error, service_of(request).store_socket)
            _log_once_a_second(f"it {cause}: {error}"[:500], int(time.monotonic()))
            return _respond(503, "store_unavailable", f"the store {cause}; send the same request again")
    try:  # the cause may be that a later release has just written a newer format
        await service_of(request).store.check_format()
    except RedisError as fault:
        if isinstance(fault, Unusable):
            return _respond(503, "store_unavailable", f"the store {fault}", _HEADERS[503] | _CLOSING)
    return _respond(500, "internal_error", "the service failed; its log has the cause", _CLOSING)


def install(app: FastAPI) -> None:
    for kind in (
        Problem,
        Refusal,
        RequestValidationError,
        HTTPException,
        ClientDisconnect,
        RedisError,
        Exception,
    ):
        app.add_exception_handler(kind, handle)
