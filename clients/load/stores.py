"""Outside stores on loopback, run from `redis-server`: one server, a pair with Sentinels, or a cluster."""

import select
import socket
import subprocess
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from redis import Redis

Value = TypeVar("Value")


def eventually(probe: Callable[[], Value], seconds: float = 60) -> Value:
    """The first true value of `probe()`."""
    deadline = time.monotonic() + seconds
    while not (value := probe()):
        if time.monotonic() > deadline:
            raise TimeoutError("the condition never held")
        time.sleep(0.02)
    return value


def free_ports(count: int) -> list[int]:
    with ExitStack() as stack:
        return [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(count)
        ]


@dataclass(frozen=True)
class Node:
    port: int
    process: subprocess.Popen[bytes]

    @property
    def url(self) -> str:
        return f"redis://127.0.0.1:{self.port}"

    def ask(self, *command: Any) -> Any:
        connection: Any = Redis(host="127.0.0.1", port=self.port, protocol=2, socket_timeout=10)
        with connection:
            return connection.execute_command(*command)

    @property
    def is_primary(self) -> bool:
        return bool(self.ask("ROLE")[0] == b"master")

    @property
    def is_in_step(self) -> bool:
        return bool(self.ask("ROLE")[3:4] == [b"connected"])


@contextmanager
def server(folder: Path, *settings: Any, port: int | None = None) -> Iterator[Node]:
    port = port or free_ports(1)[0]
    own = ["--save", "", "--dbfilename", f"{port}.rdb", "--repl-diskless-sync-delay", "0"]
    command = ["redis-server", *map(str, settings), *own * ("--sentinel" not in settings)]
    command += ["--bind", "127.0.0.1", "--port", str(port)]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL) as process:

        def listening() -> bool:
            if process.poll() is not None:
                raise RuntimeError("redis-server did not start")
            with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
                return True
            return False

        try:
            eventually(listening)
            yield Node(port, process)
        finally:
            process.kill()


@contextmanager
def cluster(folder: Path, *, replicas: bool = False) -> Iterator[list[Node]]:
    """Three primaries, and then their replicas."""
    ports = free_ports(12)
    with ExitStack() as stack:
        nodes = []
        for port, bus in list(zip(ports[:6], ports[6:], strict=True))[: 6 if replicas else 3]:
            settings = [
                "--cluster-enabled",
                "yes",
                "--cluster-config-file",
                f"{port}.conf",
                "--cluster-port",
                bus,
            ]
            settings += ["--cluster-node-timeout", 1500, "--repl-ping-replica-period", 1] * replicas
            nodes.append(stack.enter_context(server(folder, *settings, port=port)))
        for n, node in enumerate(nodes):
            if n < 3:
                node.ask("CLUSTER", "ADDSLOTSRANGE", n * 16384 // 3, (n + 1) * 16384 // 3 - 1)
            node.ask("CLUSTER", "SET-CONFIG-EPOCH", n + 1)
            for other in range(n):
                node.ask("CLUSTER", "MEET", "127.0.0.1", ports[other], ports[6 + other])
        eventually(lambda: all(b"cluster_state:ok" in node.ask("CLUSTER", "INFO") for node in nodes))
        for primary, replica in zip(nodes, nodes[3:], strict=False):
            replica.ask("CLUSTER", "REPLICATE", primary.ask("CLUSTER", "MYID"))
        eventually(lambda: all(node.is_in_step for node in nodes[3:]))
        eventually(
            lambda: all(node.ask("CLUSTER", "NODES").count(b"slave") == len(nodes) - 3 for node in nodes)
        )
        yield nodes


@contextmanager
def pair(folder: Path) -> Iterator[tuple[Node, Node]]:
    with server(folder) as primary, server(folder, "--replicaof", "127.0.0.1", primary.port) as replica:
        eventually(lambda: replica.is_in_step)
        yield primary, replica


@contextmanager
def sentinel(folder: Path, primary: Node) -> Iterator[Node]:
    """It knows the primary as `cells`, and decides alone."""
    lines = [f"monitor cells 127.0.0.1 {primary.port} 1", "down-after-milliseconds cells 1500"]
    (settings := folder / "sentinel.conf").write_text("".join(f"sentinel {line}\n" for line in lines))
    with server(folder, settings, "--sentinel") as node:
        eventually(lambda: b"ok" in next(iter(node.ask("SENTINEL", "REPLICAS", "cells")), ()))
        yield node


class Forwarder:
    """An address that can move to another node, as a DNS name does. Open connections stay where they are."""

    def __init__(self, target: Node) -> None:
        self.target, self._listener = target, socket.create_server(("127.0.0.1", 0))
        self.round_trips = 0
        self.url = f"redis://127.0.0.1:{self._listener.getsockname()[1]}"
        threading.Thread(target=self._accept, daemon=True).start()

    def close(self) -> None:
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self) -> None:
        with suppress(OSError):
            while True:
                threading.Thread(target=self._carry, args=self._listener.accept()[:1], daemon=True).start()

    def _carry(self, near: socket.socket) -> None:
        with near, suppress(OSError), socket.create_connection(("127.0.0.1", self.target.port)) as far:
            last = far
            while data := (source := select.select([near, far], [], [])[0][0]).recv(2**22):
                self.round_trips, last = self.round_trips + (source is near and last is far), source
                (far if source is near else near).sendall(data)
