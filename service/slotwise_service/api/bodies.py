"""Reading JSON bodies: bounded, strict, and with errors that name the arm and the field."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, Field, ValidationError
from pydantic_core import from_json
from starlette.requests import Request

from slotwise_service.errors import Problem
from slotwise_solver.limits import check_arm_count
from slotwise_solver.schema import MAX_ARMS, Schema, Whole, explain, quote
from slotwise_solver.specs import ArmSpec

MAX_BODY = 64 * 2**20
MOST_UPDATES = 10**6

# Parsed, a value takes tens of times the bytes that it came in, so each route takes only so many.
SETTINGS_VALUES, REPORT_VALUES, _ARM_VALUES = 10_000, 24 * MAX_ARMS, 2**24
_WEIGHTS = {b",": 1, b'"': 1, b"[": 5, b"{": 5}  # so a string counts as three numbers, and an array as six

_BROWSER_TYPES = ("application/json", "application/x-ndjson", "text/csv")
_SMALL_BODY = 2**18  # quicker to parse than to hand to a thread

_parser = ThreadPoolExecutor(2, "parse")  # few, as each may need hundreds of MiB

Parsed = TypeVar("Parsed")
Shape = TypeVar("Shape", bound=BaseModel)


class Retraining(Schema):
    updates: Annotated[int, Field(ge=1, le=MOST_UPDATES), Whole] | None = Field(
        None, description="For the deep policies."
    )


async def read(request: Request, parse: Callable[[Any], Parsed], most_values: int = _ARM_VALUES) -> Parsed:
    """`parse` of the body's JSON."""
    return await parsed(await receive(request, most_values), lambda body: parse(from_body(body)))


async def parsed(body: bytearray, parse: Callable[[bytearray], Parsed]) -> Parsed:
    if len(body) <= _SMALL_BODY:
        return parse(body)
    return await asyncio.get_running_loop().run_in_executor(_parser, parse, body)


async def receive(request: Request, most_values: int | None = None) -> bytearray:
    """The body, refused as soon as it passes a limit."""
    headers = request.headers
    # Any content type is taken, as a bare `curl -d` sends a form's. But a web page can post a form to
    # loopback unasked, so a browser has to name a type that makes it ask first.
    if "origin" in headers and not headers.get("content-type", "").lower().startswith(_BROWSER_TYPES):
        raise Problem(
            415, "unsupported_media_type", f"give one of these content types: {', '.join(_BROWSER_TYPES)}"
        )
    if int(headers.get("content-length", 0)) > MAX_BODY:
        raise _too_large("64 MiB")
    body, values, counted = bytearray(), 0, 0
    async for chunk in request.stream():
        body += chunk
        if len(body) > MAX_BODY:
            raise _too_large("64 MiB")
        if most_values and len(body) > _SMALL_BODY:
            values += sum(weight * body.count(mark, counted) for mark, weight in _WEIGHTS.items())
            counted = len(body)
            if values > most_values:
                raise _too_large("the number of JSON values that this route takes")
    return body


def _too_large(limit: str) -> Problem:
    return Problem(413, "body_too_large", f"the body is over {limit}; send it in several requests")


def from_body(body: bytearray) -> Any:
    try:
        # NaN is let through here, so that the schema can refuse it by the name of its field.
        return from_json(body.removeprefix(b"\xef\xbb\xbf"), allow_inf_nan=True)
    except ValueError as error:
        raise Problem(400, "invalid_json", f"the body is not UTF-8 JSON of sane depth: {error}") from None


def shaped(shape: type[Shape], document: Any, subject: str = "") -> Shape:
    try:
        return shape.model_validate(document)
    except ValidationError as error:
        raise Problem(422, "invalid_request", subject + explain(error.errors(include_url=False))) from None


def arm_list(document: Any) -> list[ArmSpec]:
    if not isinstance(document, list):
        return [shaped(ArmSpec, document, _subject(document, "the arm"))]
    check_arm_count(len(document))
    return [shaped(ArmSpec, arm, _subject(arm, f"arm [{n}]")) for n, arm in enumerate(document)]


def one_arm(arm_id: str, document: Any) -> ArmSpec:
    """The arm of `PUT /arms/{id}`, whose body need not repeat the id."""
    document = {"id": arm_id, **document} if isinstance(document, dict) else document
    arm = shaped(ArmSpec, document, f"arm '{arm_id}': ")
    if arm.id != arm_id:
        raise Problem(422, "invalid_request", f"id: the path says '{arm_id}'; say the same or leave it out")
    return arm


def _subject(arm: Any, unnamed: str) -> str:
    name = arm.get("id", arm.get("ids")) if isinstance(arm, dict) else None
    name = name[0] if isinstance(name, list) and name else name
    return f"arm {quote(str(name))}: " if isinstance(name, str | int) else f"{unnamed}: "
