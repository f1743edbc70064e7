"""What the routes of one API process share."""

from typing import cast

from starlette.requests import Request

from slotwise_service.cells.cache import Cache
from slotwise_service.cells.registry import Registry
from slotwise_service.cells.slots import Slots
from slotwise_service.store.cells import Cells
from slotwise_service.store.client import Client
from slotwise_service.store.history import History


class Service:
    def __init__(self, redis: Client) -> None:
        self.redis, self.cells, self.history = redis, Cells(redis), History(redis)
        self.cache = Cache(self.cells)
        self.registry, self.slots = Registry(self.cache), Slots(self.cache, self.history)


def service_of(request: Request) -> Service:
    return cast(Service, request.scope["state"]["service"])
