"""The outermost ASGI layer. It times every request, and sends `POST /slots` straight to its handler.

Through FastAPI's routing and middleware, a slot of 100 arms takes 15% longer.
"""

import time
from collections.abc import Awaitable, Callable

from starlette.requests import Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from slotwise_service.api import body_budget, metrics, problems
from slotwise_service.api.routes import report_slot


class FastPath:
    def __init__(self, app: ASGIApp, authorise: Callable[[Request], Awaitable[None]] | None) -> None:
        self._app, self._authorise = app, authorise

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        started, status = time.perf_counter(), 500
        if scope["method"] == "HEAD":  # uvicorn's own scope still says HEAD, so it leaves the body out
            scope = {**scope, "method": "GET"}
        if scope["http_version"] == "1.0":
            send = _in_one_piece(send)
        is_slot = scope["path"] == "/slots" and scope["method"] == "POST"

        async def watched(message: Message) -> None:
            nonlocal status
            status = message.get("status", status)
            await send(message)

        try:
            return await (self._slot if is_slot else self._app)(scope, receive, watched)
        finally:
            body_budget.release(scope)
            metrics.latency("POST /slots" if is_slot else _route(scope), status).observe(
                time.perf_counter() - started
            )

    async def _slot(self, scope: Scope, receive: Receive, send: Send) -> None:
        request = Request(scope, receive)
        try:
            if self._authorise:
                await self._authorise(request)
            response = await report_slot(request)
        except Exception as error:
            response = await problems.handle(request, error)
            if response.status_code == 500:
                await response(scope, receive, send)
                raise  # for the server to log
        await response(scope, receive, send)


def _in_one_piece(send: Send) -> Send:
    """Gather a streamed reply, since HTTP/1.0, which nginx speaks to its upstreams by default, has no chunks.

    `test_an_http_1_0_client_gets_no_chunks` needs this.
    """
    start: Message = {}
    pieces: list[bytes] = []

    async def gather(message: Message) -> None:
        if message["type"] == "http.response.start":
            return start.update(message)
        pieces.append(message.get("body", b""))
        if not message.get("more_body"):
            if (body := b"".join(pieces)) and b"content-length" not in dict(start["headers"]):
                start["headers"] = [*start["headers"], (b"content-length", b"%d" % len(body))]
            await send(start)
            await send({**message, "body": body})
        return None

    return gather


def _route(scope: Scope) -> str:
    """The route's pattern and not the path, so that no caller's text becomes a metric's label."""
    route = scope.get("route")
    return (
        f"{scope['method']} {route.path}"
        if route and scope["method"] in getattr(route, "methods", ())
        else "other"
    )
