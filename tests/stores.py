"""Outside stores for the tests, on loopback, and a bad line to one."""

import select
import shutil
import socket
import subprocess
import threading
from contextlib import ExitStack, contextmanager, suppress

import pytest
import redis

from tests.processes import eventually


def free_ports(count):
    with ExitStack() as stack:
        return [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(count)
        ]


@contextmanager
def redis_server(folder, *settings, port=None):
    if not shutil.which("redis-server"):
        pytest.skip("redis-server is not installed")
    port = port or free_ports(1)[0]
    command = ["redis-server", "--save", "", *map(str, settings), "--bind", "127.0.0.1", "--port", str(port)]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL) as server:

        def listening():
            assert server.poll() is None
            with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
                return True

        try:
            eventually(listening)
            yield f"redis://127.0.0.1:{port}"
        finally:
            server.kill()


@contextmanager
def redis_cluster(folder):
    ports = free_ports(6)
    with ExitStack() as stack:
        urls, nodes = [], []
        for n, (port, bus) in enumerate(zip(ports[:3], ports[3:], strict=True)):
            settings = (
                "--cluster-enabled",
                "yes",
                "--cluster-config-file",
                f"{n}.conf",
                "--cluster-port",
                bus,
            )
            urls.append(stack.enter_context(redis_server(folder, *settings, port=port)))
            nodes.append(stack.enter_context(redis.Redis.from_url(urls[n])))
            nodes[n].execute_command("CLUSTER", "ADDSLOTSRANGE", n * 16384 // 3, (n + 1) * 16384 // 3 - 1)
            nodes[n].execute_command("CLUSTER", "SET-CONFIG-EPOCH", n + 1)
        for node in nodes[1:]:
            node.execute_command("CLUSTER", "MEET", "127.0.0.1", ports[0], ports[3])
        eventually(
            lambda: all(node.execute_command("CLUSTER INFO")["cluster_state"] == "ok" for node in nodes)
        )
        yield urls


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
