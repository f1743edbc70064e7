"""Reading JSON bodies: bounded, and off the event loop when they are large."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, TypeVar

from pydantic_core import from_json
from starlette.requests import ClientDisconnect, Request

from slotwise_service.api.service import service_of
from slotwise_service.base.errors import Problem
from slotwise_solver.core.large_json import PIECE_BYTES, in_pieces
from slotwise_solver.core.schema import MAX_ARMS
from slotwise_solver.protocol.parsing import Parsed, parse_document, parse_text

MAX_BODY = 64 * 2**20

# A parsed value takes tens of times the memory of its text, so each route limits the number of values.
SETTINGS_VALUES, REPORT_VALUES, _ARM_VALUES = 10_000, 24 * MAX_ARMS, 2**24
_WEIGHTS = {b",": 1, b'"': 1, b"[": 5, b"{": 5}  # so a string counts as three numbers, and an array as six

_BROWSER_TYPES = ("application/json", "application/x-ndjson", "text/csv", "application/octet-stream")
_SMALL_BODY = 2**18  # quicker to parse than to hand to a thread

_UNCOUNTED = 2**16  # a body this small takes no memory budget: the server buffers as much anyway
_SECONDS, _BYTES_A_SECOND = 15, 2**18  # a slower body would keep its budget from other requests

_parser = ThreadPoolExecutor(2, "parse")  # few, as each may need hundreds of MiB

Result = TypeVar("Result")


async def read(request: Request, parse: Callable[[Any], Result], most_values: int = _ARM_VALUES) -> Result:
    """Receive the body, decode its JSON, and return what `parse` makes of that."""
    return await parsed(await receive(request, most_values), lambda body: parse(from_body(body)))


async def parsed(body: bytearray, parse: Callable[[bytearray], Result]) -> Result:
    if len(body) <= _SMALL_BODY:
        return parse(body)
    return await asyncio.get_running_loop().run_in_executor(_parser, parse, body)


async def receive(request: Request, most_values: int | None = None) -> bytearray:
    """The body, refused as soon as it passes a limit."""
    headers = dict(request.scope["headers"])
    # Any content type is taken, as a bare `curl -d` sends a form's. But a web page can post a form to
    # loopback unasked, so a browser must name a type that needs a CORS preflight.
    if b"origin" in headers and not request.headers.get("content-type", "").lower().startswith(
        _BROWSER_TYPES
    ):
        raise Problem(
            415, "unsupported_media_type", f"give one of these content types: {', '.join(_BROWSER_TYPES)}"
        )
    if (declared := int(headers.get(b"content-length", 0))) > MAX_BODY:
        raise _too_large("64 MiB")
    body, more = bytearray(), True
    while more and max(declared, len(body)) <= _UNCOUNTED:
        more = await _extend(body, request)
    if more:
        service = service_of(request)
        budget = service.slot_budget if request.scope["path"] == "/slots" else service.upload_budget
        await budget.take(request.scope, declared or MAX_BODY)
        try:
            async with asyncio.timeout(_SECONDS + (declared or MAX_BODY) / _BYTES_A_SECOND):
                await _receive_rest(body, request, most_values)
        except TimeoutError:
            raise Problem(408, "slow_body", "the body came too slowly; send it again, or in parts") from None
    return body


async def _receive_rest(body: bytearray, request: Request, most_values: int | None) -> None:
    values, counted, more = 0, 0, True
    while more:
        more = await _extend(body, request)
        if len(body) > MAX_BODY:
            raise _too_large("64 MiB")
        if most_values and len(body) > _SMALL_BODY:
            values += sum(weight * body.count(mark, counted) for mark, weight in _WEIGHTS.items())
            counted = len(body)
            if values > most_values:
                raise _too_large("the number of JSON values that this route takes")


async def _extend(body: bytearray, request: Request) -> bool:
    """Append the next piece of the body, and return whether more will come."""
    if (message := await request.receive())["type"] == "http.disconnect":
        raise ClientDisconnect
    body += message.get("body", b"")
    return bool(message.get("more_body"))


def _too_large(limit: str) -> Problem:
    return Problem(413, "body_too_large", f"the body is over {limit}; send it in several requests")


def from_body(body: bytearray) -> Any:
    try:
        # NaN is let through here, so that the schema can refuse it by the name of its field.
        return in_pieces(partial(from_json, allow_inf_nan=True), body.removeprefix(b"\xef\xbb\xbf"))
    except ValueError as error:
        raise Problem(400, "invalid_json", f"the body is not UTF-8 JSON of sane depth: {error}") from None


def slot_report(body: bytearray) -> Parsed:
    """A large body is decoded in pieces first, since one call of msgspec would hold up the other threads."""
    return (len(body) <= PIECE_BYTES and parse_text(body)) or parse_document(from_body(body))
