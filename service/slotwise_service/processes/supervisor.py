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
from tempfile import TemporaryDirectory

from slotwise_service.base import logs
from slotwise_service.base.errors import CommandError
from slotwise_service.processes import roles
from slotwise_service.processes.children import Child, interrupt_once
from slotwise_service.processes.embedded_store import embedded_store
from slotwise_service.store import embedded
from slotwise_service.store.connection import await_store

log = logging.getLogger("slotwise")

# By default glibc gives a large slot's buffers back to the system, and the next slot faults them in again.
_KEEP_HEAP = {"MALLOC_MMAP_THRESHOLD_": str(2**24), "MALLOC_TRIM_THRESHOLD_": str(2**26)}


def supervise(
    host: str,
    port: int,
    data_dir: Path,
    redis_url: str | None,
    workers: int,
    *,
    worker: bool,
    fsync_always: bool,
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
            url, counters = redis_url, stack.enter_context(TemporaryDirectory(prefix="slotwise-"))
            await_store(url)
        else:
            store, url = stack.enter_context(embedded_store(data_dir, fsync_always=fsync_always))
            children.append(store)
            counters = str(data_dir.resolve() / "metrics")  # where the next start clears up after a kill
            shutil.rmtree(counters, ignore_errors=True)
            os.mkdir(counters)

        listener = stack.enter_context(_listen(host, port))
        ready, readiness = os.pipe()
        environment = {**os.environ, "SLOTWISE_REDIS_URL": url}
        if worker:
            keep(Child("worker", [*roles.COMMAND, "worker"], environment=environment))
        environment = _KEEP_HEAP | environment | {"PROMETHEUS_MULTIPROC_DIR": counters}
        shared = (listener.fileno(), readiness)
        for _ in range(workers):
            keep(
                Child(
                    "API",
                    [*roles.COMMAND, "api", *map(str, shared)],
                    environment=environment,
                    descriptors=shared,
                )
            )
        _await_ready(children, ready, workers)
        log.info("listening on http://%s:%d", f"[{host}]" if ":" in host else host, listener.getsockname()[1])

        while True:
            time.sleep(0.5)
            if not redis_url:
                embedded.flush(data_dir)
            for child in children:
                if (code := child.revive()) is not None:
                    log.warning(
                        "a process ended and was started again", extra={"role": child.name, "code": code}
                    )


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
    while count > 0:
        if select.select([ready], [], [], 0.1)[0]:
            count -= len(os.read(ready, count))
        for child in children:
            if child.exit_code is not None:
                raise CommandError(f"the {child.name} ended with code {child.exit_code} while starting")
