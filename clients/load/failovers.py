"""Failovers of real stores under a running controller. They need `redis-server`."""

import signal
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, closing, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import httpx
import psutil
from redis.crc import key_slot

from clients.load import stores
from clients.load.stores import Node, eventually
from slotwise_service.processes.scratch_service import scratch_service
from slotwise_service.store import keys

_TARGET, _CQI = 5.0, {"kind": "throughput", "rates": "cqi"}
_SHARD = key_slot(keys.JOBS.encode()) * 3 // 16384  # the worker needs it too
_CELL = next(name for name in map(str, range(99)) if key_slot(name.encode()) * 3 // 16384 == _SHARD)


class Fault(NamedTuple):
    """`strike` is given the service's process id, and makes `heir` the primary."""

    url: str
    strike: Callable[[int], object]
    heir: Node
    flags: tuple[str, ...] = ()


class Outcome(NamedTuple):
    """The seconds are from the promotion.

    Attributes:
        sound: Whether each slot that is stored was answered, once, with what is stored of it.
        lost: How many were answered, and are not stored.
    """

    slots_after: float
    plans_after: float
    sound: bool
    lost: int


@contextmanager
def frozen_in_a_cluster(folder: Path) -> Iterator[Fault]:
    with stores.cluster(folder, replicas=True) as nodes:
        yield Fault(
            nodes[_SHARD].url, lambda _: nodes[_SHARD].process.send_signal(signal.SIGSTOP), nodes[3 + _SHARD]
        )


@contextmanager
def seed_and_api_killed(folder: Path) -> Iterator[Fault]:
    with stores.cluster(folder, replicas=True) as nodes:

        def strike(service: int) -> None:
            nodes[_SHARD].process.kill()
            for child in psutil.Process(service).children():
                child.kill()

        nobody = stores.free_ports(1)[0]
        yield Fault(f"redis://127.0.0.1:{nobody},127.0.0.1:{nodes[_SHARD].port}", strike, nodes[3 + _SHARD])


@contextmanager
def address_moved(folder: Path) -> Iterator[Fault]:
    with stores.pair(folder) as (primary, replica), closing(stores.Forwarder(primary)) as address:

        def strike(_: int) -> None:
            primary.ask("FAILOVER")
            address.target = replica

        yield Fault(address.url, strike, replica)


@contextmanager
def address_kept(folder: Path) -> Iterator[Fault]:
    with stores.pair(folder) as (primary, replica):
        yield Fault(primary.url, lambda _: primary.ask("FAILOVER"), replica)


@contextmanager
def frozen_behind_a_sentinel(folder: Path) -> Iterator[Fault]:
    with stores.pair(folder) as (primary, replica), stores.sentinel(folder, primary) as sentinel:
        url = f"redis+sentinel://127.0.0.1:{sentinel.port}/cells"
        yield Fault(url, lambda _: primary.process.send_signal(signal.SIGSTOP), replica)


@contextmanager
def planned_by_a_sentinel(folder: Path, *flags: str) -> Iterator[Fault]:
    """The old primary takes writes until it is told, which a Sentinel does only after eight seconds."""
    with stores.pair(folder) as (primary, replica), stores.sentinel(folder, primary) as sentinel:

        def strike(_: int) -> None:
            sentinel.ask("SENTINEL", "FAILOVER", "cells")
            eventually(
                lambda: (
                    str(replica.port).encode() in sentinel.ask("SENTINEL", "GET-MASTER-ADDR-BY-NAME", "cells")
                )
            )
            primary.ask("REPLICAOF", "127.0.0.1", replica.port)

        yield Fault(f"redis+sentinel://127.0.0.1:{sentinel.port}/cells", strike, replica, flags)


FAULTS: dict[str, Callable[[Path], AbstractContextManager[Fault]]] = {
    "A cluster's primary freezes": frozen_in_a_cluster,
    "A cluster's only live seed is killed, with the API and the worker": seed_and_api_killed,
    "`FAILOVER`, and the address moves": address_moved,
    "`FAILOVER`, and the address stays": address_kept,
    "A primary freezes behind a Sentinel": frozen_behind_a_sentinel,
    "`SENTINEL FAILOVER`": planned_by_a_sentinel,
    "The same, with `--min-replicas 1`": lambda folder: planned_by_a_sentinel(folder, "--min-replicas", "1"),
}


def live_through(fault: Fault) -> Outcome:
    """The controller sends each slot until it is answered."""
    with (
        scratch_service("--redis-url", fault.url, *fault.flags) as service,
        httpx.Client(base_url=service.url, params={"cell": _CELL}, timeout=60, trust_env=False) as http,
        ThreadPoolExecutor(1) as pool,
    ):
        httpx.put(f"{service.url}/cells/{_CELL}", json={}).raise_for_status()
        http.post("/arms", params={"wait": True}, json={"ids": ["a", "b"], "model": _CQI}).raise_for_status()
        replies: list[bytes] = []

        def report() -> bool:
            slot = len(replies)
            with suppress(httpx.TransportError):
                reply = http.post("/slots", json={"slot": slot, "states": {"a": slot % 16, "b": 8}})
                replies.extend([reply.content] * reply.is_success)
            return len(replies) > slot

        def promote() -> float:
            fault.strike(service.pid)
            eventually(lambda: fault.heir.is_primary)
            return time.monotonic()

        eventually(lambda: report() and len(replies) > 20)
        promotion = pool.submit(promote)
        eventually(lambda: promotion.done() or (report() and False))
        eventually(report)
        flowing, arm = time.monotonic(), {"id": "c", "model": _CQI}
        eventually(lambda: http.post("/arms", params={"wait": True}, json=arm).status_code in (200, 201))
        planning = time.monotonic()
        eventually(lambda: http.get("/readyz").is_success and report())

        stored = fault.heir.ask("XRANGE", keys.of_cell(_CELL).log, "-", "+")
        once = int(fault.heir.ask("HGET", keys.of_cell(_CELL).head, "slots")) == len(stored) > 20
        same = all(replies[int(id.split(b"-")[0])] == fields[b"reply"] for id, fields in stored)
        return Outcome(
            flowing - promotion.result(),
            planning - promotion.result(),
            once and same,
            len(replies) - len(stored),
        )


async def failovers() -> bool:
    print(
        "| Fault | Slots flow after | A plan is made after | Each applied once | Lost |\n" + "|---" * 5 + "|"
    )
    met = True
    for name, staged in FAULTS.items():
        with TemporaryDirectory() as folder, staged(Path(folder)) as fault:
            slots, plans, sound, lost = live_through(fault)
        print(f"| {name} | {slots:.1f} s | {plans:.1f} s | {'yes' if sound else 'no'} | {lost} |", flush=True)
        met &= sound and slots <= _TARGET and not (fault.flags and lost)
    return met
