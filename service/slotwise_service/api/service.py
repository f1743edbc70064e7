"""What the routes of one API process share."""

import asyncio
from pathlib import Path
from typing import cast
from urllib.parse import unquote, urlsplit

from starlette.requests import Request

from slotwise_service.api.body_budget import BodyBudget
from slotwise_service.base.errors import Problem
from slotwise_service.cells.attachments import Attachments
from slotwise_service.cells.cache import Cache
from slotwise_service.cells.oversight import Oversight
from slotwise_service.cells.registry import Registry
from slotwise_service.cells.slots import Slots
from slotwise_service.store.cells import Cells
from slotwise_service.store.client import Client
from slotwise_service.store.history import History
from slotwise_service.store.holds import Holds
from slotwise_service.store.plans import Plans
from slotwise_service.store.slot_log import SlotLog


class Service:
    def __init__(self, redis: Client, redis_url: str, compiled: asyncio.Event | None) -> None:
        self.store = redis
        self.cells, self.history, self.compiled = Cells(redis), History(redis), compiled
        self.cache = Cache(self.cells)
        self.slot_budget, self.upload_budget = BodyBudget(), BodyBudget()  # so no slot waits for an upload
        self.registry, self.holds = Registry(self.cache), Holds(redis)
        self.slots = Slots(self.cache, SlotLog(redis), self.history, self.holds)
        self.attachments = Attachments(self.cache, self.holds)
        self.oversight = Oversight(self.cache, Plans(redis))
        self.store_socket = Path(unquote(urlsplit(redis_url).path)) if redis_url.startswith("unix:") else None

    def check_compiled(self) -> None:
        if self.compiled and not self.compiled.is_set():
            detail = "the service is compiling its kernels, once, for a minute or two; wait for /readyz"
            raise Problem(503, "not_ready", detail)


def service_of(request: Request) -> Service:
    return cast(Service, request.scope["state"]["service"])
