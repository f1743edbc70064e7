"""The application: its routes, its pages and the API key."""

import asyncio
import secrets
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version
from typing import Any

from fastapi import Depends, FastAPI, Request, Response
from fastapi.openapi.docs import get_swagger_ui_html
from fastapi.requests import HTTPConnection
from fastapi.security import HTTPBearer
from fastapi_offline import FastAPIOffline

from slotwise_service import dashboard
from slotwise_service.api import holders, journal_routes, openapi, operations, plan_routes, problems, routes
from slotwise_service.api.fast_path import FastPath
from slotwise_service.api.service import Service, service_of
from slotwise_service.base.errors import Problem
from slotwise_service.store.connection import connect


class _ApiKey(HTTPBearer):
    def __init__(self, key: str) -> None:
        super().__init__(scheme_name="HTTPBearer")
        self._key = key.encode()

    async def __call__(self, request: HTTPConnection) -> None:
        scheme, _, given = request.headers.get("authorization", "").partition(" ")
        if scheme.lower() != "bearer" or not secrets.compare_digest(
            given.strip().encode("latin-1"), self._key
        ):
            raise Problem(401, "unauthorized", "send the API key as Authorization: Bearer KEY")


async def _compiled(request: Request) -> None:
    """Wait until the kernels are compiled. Only `POST /slots` does not wait, and answers 503."""
    if compiled := service_of(request).compiled:
        await compiled.wait()


async def _reference(_: Request) -> Response:
    """The Swagger page. Its links are relative, so that it works behind a proxy's path prefix."""
    return get_swagger_ui_html(
        openapi_url="openapi.json",
        title="Slotwise API",
        swagger_js_url="static-offline-docs/swagger-ui-bundle.js",
        swagger_css_url="static-offline-docs/swagger-ui.css",
        swagger_favicon_url="dashboard/icon.svg",
        swagger_ui_parameters={"validatorUrl": None},  # or the page would call on an outside validator
    )


def create_app(
    redis_url: str, api_key: str | None = None, compiled: asyncio.Event | None = None, min_replicas: int = 0
) -> FastPath:
    """The ASGI application. It decides no slot until the event `compiled` is set."""

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[dict[str, Any]]:
        async with connect(redis_url, patient=True, min_replicas=min_replicas) as redis:
            yield {"service": Service(redis, redis_url, compiled)}

    app: FastAPI = FastAPIOffline(
        title="Slotwise",
        summary="Report your users' states each slot, and get back whom to serve.",
        version=version("slotwise"),
        lifespan=lifespan,
        redoc_url=None,
        docs_url=None,
        redirect_slashes=False,
        servers=[{"url": "."}],
    )
    app.add_route("/docs", _reference, include_in_schema=False)
    key = _ApiKey(api_key) if api_key else None
    locks = [Depends(key)] if key else []
    for router in (routes.router, plan_routes.router, journal_routes.router, holders.router):
        app.include_router(router, dependencies=[*locks, Depends(_compiled)])
    app.include_router(operations.router, dependencies=locks)
    app.include_router(operations.probes)
    app.include_router(dashboard.router)
    problems.install(app)
    openapi.complete(app)
    return FastPath(app, key)
