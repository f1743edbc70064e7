"""`slotwise serve`: start the store, the worker and the API, keep them running, and stop them in order."""

import errno
import logging
import os
import select
import shutil
import socket
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from tempfile import TemporaryDirectory, gettempdir

from slotwise_service.base import logs
from slotwise_service.base.errors import CommandError
from slotwise_service.processes.children import CHILD, Child, interrupt_once
from slotwise_service.processes.embedded_store import embedded_store
from slotwise_service.store import embedded
from slotwise_service.store.connection import await_store

log = logging.getLogger("slotwise")

# By default glibc gives a large slot's buffers back to the system, and the next slot faults them in again.
_KEEP_HEAP = {"MALLOC_MMAP_THRESHOLD_": str(2**24), "MALLOC_TRIM_THRESHOLD_": str(2**26)}
_IN_MEMORY = "/dev/shm"


def supervise(
    host: str,
    port: int,
    data_dir: Path,
    redis_url: str | None,
    workers: int,
    settings: embedded.Settings,
    *,
    worker: bool,
    min_replicas: int = 0,
) -> None:
    logs.configure()
    interrupt_once()
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        children: list[Child] = []

        def keep(child: Child) -> Child:
            children.append(child)
            stack.callback(child.stop)
            return child

        if redis_url:
            url = await_store(redis_url, min_replicas=min_replicas)
        else:
            store, url = stack.enter_context(embedded_store(data_dir, settings))
            children.append(store)

        listener = stack.enter_context(_listen(host, port))
        ready, readiness = os.pipe()
        environment = {**_KEEP_HEAP, **os.environ, "SLOTWISE_REDIS_URL": url}
        environment.pop("PROMETHEUS_MULTIPROC_DIR", None)
        if worker:
            keep(Child("worker", [*CHILD, "worker"], environment=environment))
        if workers > 1:
            environment = environment | {"PROMETHEUS_MULTIPROC_DIR": stack.enter_context(_counters(listener))}
        shared = (listener.fileno(), readiness)
        for _ in range(workers):
            keep(
                Child(
                    "API",
                    [*CHILD, "api", *map(str, shared), str(min_replicas)],
                    environment=environment,
                    descriptors=shared,
                )
            )
        _await_ready(children, ready, workers)
        if not redis_url:
            log.info("the embedded store is running", extra={"program": store.command[0]})
        log.info("listening on http://%s:%d", f"[{host}]" if ":" in host else host, listener.getsockname()[1])

        while True:
            time.sleep(0.5)
            for child in children:
                if (code := child.revive()) is not None:
                    log.warning(
                        "a process ended and was started again", extra={"role": child.name, "code": code}
                    )


def _counters(listener: socket.socket) -> TemporaryDirectory[str]:
    """A folder for the mapped files in which the API processes share their metrics.

    It is in memory where possible, since touching a mapped file on a full disk kills with SIGBUS.
    """
    folder = _IN_MEMORY if os.access(_IN_MEMORY, os.W_OK) else gettempdir()
    prefix = "slotwise-{}-{}-".format(*listener.getsockname())
    for left_by_a_kill in Path(folder).glob(f"{prefix}*"):
        shutil.rmtree(left_by_a_kill, ignore_errors=True)
    return TemporaryDirectory(prefix=prefix, dir=folder)


def _listen(host: str, port: int) -> socket.socket:
    deadline = time.monotonic() + 5  # the API of a killed run takes a moment to let go of the port
    while True:
        try:
            family, *_, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
            listener = socket.create_server(address, family=family, backlog=2048)
        except OSError as error:
            if error.errno != errno.EADDRINUSE or time.monotonic() > deadline:
                raise CommandError(f"cannot listen on {host} port {port}: {error.strerror}") from None
            time.sleep(0.05)
        else:
            listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # connections inherit it
            return listener


def _await_ready(children: list[Child], ready: int, count: int) -> None:
    """Wait until `count` API processes have each written a byte to the descriptor `ready`."""
    while count > 0:
        if select.select([ready], [], [], 0.1)[0]:
            count -= len(os.read(ready, count))
        for child in children:
            if child.exit_code is not None:
                raise CommandError(f"the {child.name} ended with code {child.exit_code} while starting")
