"""Stores for the tests, on loopback: starting one, looking into it, and a bad line to it."""

import asyncio
import select
import shutil
import socket
import struct
import threading
from contextlib import contextmanager, suppress

import pytest

from clients.load import stores
from slotwise_service.processes.embedded_store import embedded_store as embedded_store
from slotwise_service.store import keys as keys
from slotwise_service.store.cells import Cells
from slotwise_service.store.connection import connect
from slotwise_service.worker.planner import Planner


def need_redis():
    if not shutil.which("redis-server"):
        pytest.skip("they need an outside Redis; on Debian, `apt install redis-server`")


@contextmanager
def redis_server(folder, *settings, port=None):
    need_redis()
    with stores.server(folder, *settings, port=port) as node:
        yield node.url


@contextmanager
def redis_cluster(folder):
    need_redis()
    with stores.cluster(folder) as nodes:
        yield [node.url for node in nodes]


def on_store(served, action):
    """The result of `await action(redis)`, in this process."""

    async def run():
        async with connect(served.store_url) as redis:
            return await action(redis)

    return asyncio.run(run())


def plan_once(served, cell):
    """Do a worker's job on a service that has none."""
    on_store(served, lambda redis: Planner(redis).plan(cell.name))


def loaded(served, name):
    """The cell's snapshot, as an API process loads it from the store."""
    return on_store(served, lambda redis: Cells(redis).load(name))


def logged_slots(entries):
    """The slot numbers in these entries of a log. An attached cell's entry has many."""
    slots = []
    for id, fields in entries:
        last = struct.pack("<q", int(id.split(b"-")[0]))
        slots += [slot for (slot,) in struct.iter_unpack("<q", fields.get(b"slots", last))]
    return slots


class LossyLine:
    """Passes connections on to a store's socket. It can let a write through and cut off its reply."""

    def __init__(self, path):
        self._path, self._listener = str(path), socket.create_server(("127.0.0.1", 0))
        self.url = f"redis://127.0.0.1:{self._listener.getsockname()[1]}"
        self._marker, self.to_lose = b"", 0
        threading.Thread(target=self._accept, daemon=True).start()

    def lose_replies(self, marker, count):
        """Those to the next commands that contain `marker`."""
        self._marker, self.to_lose = marker, count

    def close(self):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                threading.Thread(target=self._carry, args=self._listener.accept()[:1], daemon=True).start()

    def _carry(self, near):
        doomed = False
        with near, socket.socket(socket.AF_UNIX) as far, suppress(OSError):
            far.connect(self._path)
            while True:
                source = select.select([near, far], [], [])[0][0]
                if not (data := source.recv(2**16)):
                    return
                if source is near:
                    doomed = doomed or (self.to_lose > 0 and self._marker in data)
                elif doomed and not data.startswith(b"-NOSCRIPT"):
                    self.to_lose -= 1
                    return
                (far if source is near else near).sendall(data)
