"""The routes for those who run the service."""

import asyncio
from typing import Literal

from fastapi import APIRouter, Request, Response
from pydantic import BaseModel, Field
from redis.exceptions import RedisError

from slotwise_service.api import metrics
from slotwise_service.api.service import Service, service_of

probes = APIRouter(tags=["operations"])
router = APIRouter(tags=["operations"])


class Health(BaseModel):
    status: Literal["ok"] = Field(
        description="Always `ok`. A service that is not ready answers with a problem."
    )


@probes.get("/healthz")
async def healthz() -> Health:
    """The process is up."""
    return Health(status="ok")


@probes.get("/readyz")
async def readyz(request: Request) -> Health:
    """Slots can be decided and written: the kernels are loaded, and every primary takes a write."""
    service_of(request).check_compiled()
    await service_of(request).cells.check_writable()
    return Health(status="ok")


async def _is_writable(service: Service) -> bool:
    try:
        await service.cells.check_writable()
    except RedisError:
        return False
    return True


_TEXT = {"content": {"text/plain": {"schema": {"type": "string"}}}}


@router.get("/metrics", response_class=Response, responses={200: _TEXT})
async def prometheus_metrics(request: Request) -> Response:
    """The metrics of this replica, of the store and of every cell, in the Prometheus text format."""
    service = service_of(request)
    try:
        heads, jobs = await service.cells.heads(), service.cells.jobs
        points = await service.history.latest_points(list(heads))
        backlog, workers = await jobs.backlog(), await jobs.workers()
        stored = metrics.Stored(True, heads, points, backlog, workers, await _is_writable(service))
    except RedisError:
        stored = metrics.Stored(up=False)
    return Response(await asyncio.to_thread(metrics.exposition, stored), media_type=metrics.MEDIA_TYPE)
