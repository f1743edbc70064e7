"""The Python processes of a running service."""

import asyncio
import gc
import logging
import os
import secrets
import signal
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from redis.exceptions import RedisError

from slotwise_service.base import logs
from slotwise_service.store.connection import await_store, connect
from slotwise_service.store.jobs import Jobs

GRACE_SECONDS = 3

log = logging.getLogger("slotwise")


@contextmanager
def _loading() -> Iterator[None]:
    """Pause garbage collection while modules and kernels load, since nearly all their objects stay."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def run_worker(redis_url: str, *, patient: bool = False) -> None:
    """Plan cells until a signal comes. If `patient`, an unreachable store is waited for, and is no error."""
    # A plan is published whole or not at all, so there is nothing to finish before stopping.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: os._exit(0))
    # The API's slots get the processor first. BLAS reads its number of threads when the solver is imported.
    os.nice(5)
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    logs.configure()
    if not patient:
        redis_url = await_store(redis_url)

    async def work() -> None:
        async with connect(redis_url, patient=True) as redis:
            name = secrets.token_hex(8)
            with suppress(RedisError):  # before the slow import, so that no cell warns of a missing worker
                await Jobs(redis).answer_roll_call(name)

            with _loading():
                from slotwise_service.processes import kernels
                from slotwise_service.worker.loop import Worker

            def prepare() -> None:
                with _loading():
                    loaded = kernels.load()
                if not loaded:
                    kernels.provide()
                kernels.settle()

            await Worker(redis, name).run(prepare)

    asyncio.run(work())


def run_api(redis_url: str, listener: socket.socket, ready: int, min_replicas: int = 0) -> None:
    """Serve on `listener`, and write a byte to the descriptor `ready` once slots are decided."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # While a thread loads another cell, a slot waits this many seconds each time that it needs the GIL.
    sys.setswitchinterval(0.0005)
    logs.configure()

    with _loading():
        import uvicorn

        from slotwise_service.api.app import create_app
        from slotwise_service.api.upgrades import WithoutUpgrades
        from slotwise_service.processes import kernels

        compiled, loaded = asyncio.Event(), kernels.load()

    def announce() -> None:
        kernels.settle()
        compiled.set()
        os.write(ready, b".")

    def compile_first(loop: asyncio.AbstractEventLoop) -> None:
        try:
            kernels.provide()
        except Exception:
            log.exception("compiling failed")
            os._exit(1)
        loop.call_soon_threadsafe(announce)

    class Server(uvicorn.Server):
        async def startup(self, sockets: list[socket.socket] | None = None) -> None:
            await super().startup(sockets)
            if self.started and loaded:
                announce()
            elif self.started:
                log.info(
                    "compiling the kernels, which takes a minute or two; until then only /healthz says ok",
                    extra={"port": listener.getsockname()[1]},
                )
                threading.Thread(target=compile_first, args=[asyncio.get_running_loop()], daemon=True).start()

    config = uvicorn.Config(
        create_app(redis_url, os.environ.get("SLOTWISE_API_KEY"), compiled, min_replicas),
        http=WithoutUpgrades,
        lifespan="on",
        log_config=None,
        log_level="warning",
        access_log=False,
        proxy_headers=False,
        timeout_keep_alive=75,
        timeout_graceful_shutdown=GRACE_SECONDS,
    )
    Server(config).run([listener])
