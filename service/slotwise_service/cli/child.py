"""The entry point of each Python process that a command starts. The process ends when its parent does."""

import os
import signal
import socket
import sys
import threading
import time

from slotwise_service.cli import app
from slotwise_service.processes.roles import GRACE_SECONDS, run_api, run_worker


def _follow_parent() -> None:
    """Standard input is a pipe from the parent, and ends when it does, even by kill -9."""
    os.read(0, 1)
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(GRACE_SECONDS + 2)
    os._exit(1)


if __name__ == "__main__":
    threading.Thread(target=_follow_parent, daemon=True).start()
    match sys.argv[1:]:
        case ["worker"]:
            run_worker(os.environ["SLOTWISE_REDIS_URL"], patient=True)
        case ["api", *numbers]:
            listener, ready, replicas = map(int, numbers)
            run_api(os.environ["SLOTWISE_REDIS_URL"], socket.socket(fileno=listener), ready, replicas)
        case ["kernels"]:
            from slotwise_service.processes import kernels

            kernels.compile_all()
        case arguments:
            app(arguments)
