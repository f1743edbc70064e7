"""The processes under test: a service with its store, and the floor on the same store."""

import socket
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import psutil
from redis import Redis

from slotwise_service.processes.children import Child
from slotwise_service.processes.scratch_service import scratch_service
from slotwise_service.store import embedded


@dataclass(frozen=True)
class Rig:
    url: str
    floor_port: int
    pid: int
    store_url: str

    @property
    def port(self) -> int:
        return int(self.url.rpartition(":")[2])

    def _processes(self) -> dict[str, list[psutil.Process]]:
        roles: dict[str, list[psutil.Process]] = {"API": [], "worker": [], "store": []}
        for child in psutil.Process(self.pid).children():
            roles[next((role for role in roles if role.lower() in child.cmdline()), "store")].append(child)
        return roles

    def memory(self) -> dict[str, float]:
        """MiB: resident in the API and in the worker, and in use in the store."""
        sizes = {role: sum(p.memory_info().rss for p in found) for role, found in self._processes().items()}
        with Redis.from_url(self.store_url) as store:
            sizes["store"] = store.info("memory")["used_memory"]
        return {role: size / 2**20 for role, size in sizes.items()}

    def processor_seconds(self) -> dict[str, float]:
        times = {role: [p.cpu_times() for p in found] for role, found in self._processes().items()}
        return {role: sum(t.user + t.system for t in found) for role, found in times.items()}

    def await_quiet(self) -> None:
        """Until the worker has caught up, or for five minutes."""
        for _ in range(600):
            before = sum(self.processor_seconds().values())
            time.sleep(0.5)
            if sum(self.processor_seconds().values()) - before < 0.05:
                return


@contextmanager
def rig(*flags: str, redis_url: str | None = None) -> Iterator[Rig]:
    with (
        scratch_service(*flags, *(["--redis-url", redis_url] if redis_url else [])) as service,
        embedded.address(service.data_dir) as embedded_url,
        socket.create_server(("127.0.0.1", 0)) as listener,
    ):
        store_url = redis_url or embedded_url
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        command = [sys.executable, "-m", "clients.load.floor", store_url, str(listener.fileno())]
        floor = Child("floor", command, folder=Path(__file__).parents[2], descriptors=[listener.fileno()])
        try:
            system = Rig(service.url, listener.getsockname()[1], service.pid, store_url)
            system.await_quiet()
            yield system
        finally:
            floor.stop()
