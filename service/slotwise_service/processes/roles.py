"""The Python processes of a running service. Each is started as `COMMAND` and its arguments."""

import asyncio
import os
import secrets
import signal
import socket
import sys
from contextlib import suppress

from redis.exceptions import RedisError

from slotwise_service.base import logs
from slotwise_service.store.connection import await_store, connect
from slotwise_service.store.jobs import Jobs

COMMAND = (sys.executable, "-P", "-m", "slotwise_service.cli.child")
GRACE_SECONDS = 3


def run_worker(redis_url: str) -> None:
    # A plan is published whole or not at all, so there is nothing to finish before stopping.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: os._exit(0))
    # Slots come first. The number of threads is read when the solver is imported.
    os.nice(5)
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    logs.configure()
    await_store(redis_url)

    async def work() -> None:
        async with connect(redis_url) as redis:
            name = secrets.token_hex(8)
            with suppress(RedisError):  # before the slow import, so that no cell warns of a missing worker
                await Jobs(redis).workers(name)

            from slotwise_service.worker.loop import Worker

            await Worker(redis, name).run()

    asyncio.run(work())


def run_api(redis_url: str, listener: socket.socket, ready: int) -> None:
    """Serve on `listener`, and write a byte to the descriptor `ready` once requests are answered."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    sys.setswitchinterval(0.0005)  # a slot waits so long, several times, while a thread loads another cell
    logs.configure()

    import uvicorn

    from slotwise_service.api.app import create_app

    class Server(uvicorn.Server):
        async def startup(self, sockets: list[socket.socket] | None = None) -> None:
            await super().startup(sockets)
            if self.started:
                os.write(ready, b".")

    config = uvicorn.Config(
        create_app(redis_url, os.environ.get("SLOTWISE_API_KEY")),
        lifespan="on",
        log_config=None,
        log_level="warning",
        access_log=False,
        proxy_headers=False,
        timeout_keep_alive=75,
        timeout_graceful_shutdown=GRACE_SECONDS,
    )
    Server(config).run([listener])
