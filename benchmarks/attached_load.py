"""What attached cells cost the service: the processor time and the memory of all its processes and its store.

Sixteen real holders would not fit beside the service on two cores. So one real holder's batches are recorded,
and light senders replay them in a loop, with rising slot numbers and at the real pace.
"""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import lru_cache, partial
from http.client import HTTPConnection
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
import psutil
from msgspec import msgpack

from benchmarks.step_speed import alike
from clients.load.flows import cell_of
from slotwise_client import Client
from slotwise_service.processes.scratch_service import scratch_service
from slotwise_solver.attachment.handover import PROTOCOL
from slotwise_solver.core.arrays import Floats
from slotwise_solver.protocol.packing.arrays import pack, unpack

RECORDED_SLOTS = 800
FILLING_SECONDS = 15  # A log of 10,000 slots is full before the measurement starts.
SECONDS = 60  # In this time each small cell gets one new plan.
MOST_GROWTH, MOST_BEHIND_SECONDS = 0.05, 1.0
ROLES = ("api", "worker", "store")


class Case(NamedTuple):
    """Cells that are all alike. Feedback comes `lag` slots after its slot, or never if that is 0."""

    cells: int
    scenario: dict[str, Any]
    reports: list[dict[str, Any]]
    lag: int = 0

    def report(self, slot: int) -> dict[str, Any]:
        report = self.reports[slot % len(self.reports)]
        if not 0 < self.lag <= slot:
            return report
        ids = list(report["states"])[slot % 4 :: 4]
        acks = {arm: (slot + place) % 10 > 0 for place, arm in enumerate(ids)}
        delivered = {arm: 100 * ack for arm, ack in acks.items()}
        return report | {"feedback": {"slot": slot - self.lag, "acks": acks, "delivered": delivered}}


def cases() -> dict[str, Case]:
    small = alike(16, {"model": {"kind": "flow"}}, capacity=106, slot_ms=1.0)
    scenario, reports = cell_of(64, mixed=True)
    scenario["cell"] |= {"slot_ms": 0.5, "link": {"lag_ms": 4}}
    return {
        "16 flows at 1 ms": Case(16, *small),
        "The same, with acks and `delivered`": Case(16, *small, lag=1),
        "The same, 4 slots late": Case(16, *small, lag=4),
        "64 flows at 0.5 ms, with a `link` and late feedback": Case(4, scenario, reports, lag=8),
    }


class Load(NamedTuple):
    """What a run measured. `cores` and `growth` have a value for each of ROLES.

    Attributes:
        growth: The mean resident memory in the last third of the run, over that in the first third, less 1.
        followed: Whether the service kept pace with the senders.
        unlearned: The part of the slots that left the log before the worker had counted them.
    """

    slots_a_second: float
    cores: list[float]
    mebibytes: float
    growth: list[float]
    followed: bool
    unlearned: float

    @property
    def microseconds(self) -> float:
        return 1e6 * sum(self.cores) / self.slots_a_second

    def cost(self) -> str:
        return f"{self.microseconds:.0f} us" + " (it fell behind)" * (not self.followed)


def recorded(url: str, case: Case) -> list[Any]:
    task = msgpack.encode([url, case.scenario, list(map(case.report, range(RECORDED_SLOTS)))])
    command = [sys.executable, str(Path(__file__).with_name("record_batches.py"))]
    return list(msgpack.decode(subprocess.check_output(command, input=task)))


def renumbered(batches: list[Any], number: int) -> dict[str, Any]:
    """The batch with this number, if the recording is played in a loop."""
    turn, place = divmod(number, len(batches))
    batch, shift = batches[place], turn * RECORDED_SLOTS

    def shifted(chunk: dict[str, Any]) -> dict[str, Any]:
        arrays = unpack(chunk["rows"])[1]
        for described in (array[1::2] for name, array in arrays.items() if name.endswith(".of")):
            described[described >= 0] += shift
        return chunk | {"slots": [slot + shift for slot in chunk["slots"]], "rows": pack(None, arrays)}

    meta, columns = unpack(batch["progress"]["memory"])
    memory = pack(meta | {"slot": meta["slot"] + shift}, columns)
    progress = batch["progress"] | {"memory": memory, "slots": batch["progress"]["slots"] + shift}
    return dict(batch, progress=progress, chunks=list(map(shifted, batch["chunks"])))


def send(url: str, name: str, batch_at: Callable[[int], dict[str, Any]], times: Floats) -> float:
    """Attach the cell, and send a batch at each of the times. Returns the seconds that it ended up behind."""
    path = f"/cells/{name}/holders/replay"
    with closing(HTTPConnection(url.removeprefix("http://"))) as connection:

        def ask(method: str, query: str = "", body: bytes | None = None) -> Any:
            connection.request(method, path + query, body)
            if (response := connection.getresponse()).status != 200:
                raise RuntimeError(response.read())
            return msgpack.decode(response.read())

        handover = ask("PUT", f"?protocol={PROTOCOL}")
        setup = {"setup": handover["setup"]["token"]}
        for number, due in enumerate(times):
            time.sleep(max(due - time.monotonic(), 0.0))
            batch = batch_at(number) | setup | {"plan_version": handover["plan_version"]}
            batch["chunks"] = [chunk | setup for chunk in batch["chunks"]]
            handover = ask("POST", body=msgpack.encode(batch))
            if time.monotonic() > times[-1] + MOST_BEHIND_SECONDS:
                break
    return float(time.monotonic() - due)


def samples(client: Client, supervisor: psutil.Process, start: float) -> Iterator[tuple[Any, ...]]:
    """Each second: the time, the slots stored, and for each of ROLES its processor seconds and its bytes."""
    roles = {
        next((role for role in ROLES if role in child.cmdline()), "store"): child
        for child in supervisor.children()
    }
    for second in range(SECONDS + 1):
        time.sleep(max(start + second - time.monotonic(), 0.0))
        # A child's time counts too, since the store forks to rewrite its file. So does the supervisor's.
        seconds = [sum(roles[role].cpu_times()[:4]) for role in ROLES]
        seconds[-1] += sum(supervisor.cpu_times()[:2])
        sizes = [roles[role].memory_info().rss for role in ROLES]
        yield time.monotonic(), client.cell()["last_slot"], seconds, sizes


def measure(case: Case, checkout: Path) -> Load:
    """Run the case on a new service. That, and the holder that is recorded, are the checkout's."""
    code = os.pathsep.join(str(checkout.resolve() / part) for part in ("solver", "service", "clients/python"))
    names = [f"cell-{n}" for n in range(case.cells)]
    with patch.dict(os.environ, PYTHONPATH=code), scratch_service() as service:
        batches = recorded(service.url, case)
        batch_at = lru_cache(32)(partial(renumbered, batches))  # The senders share each batch.
        pace = RECORDED_SLOTS / len(batches) * case.scenario["cell"]["slot_ms"] / 1000
        clients = [Client(service.url, cell=name) for name in names]
        for client in clients:
            client.apply(case.scenario, wait=True)
        start = time.monotonic()
        end = start + FILLING_SECONDS + SECONDS
        with ThreadPoolExecutor(case.cells) as pool:
            senders = [
                pool.submit(
                    send, service.url, name, batch_at, np.arange(start + pace * n / case.cells, end, pace)
                )
                for n, name in enumerate(names)
            ]
            taken = list(samples(clients[0], psutil.Process(service.pid), end - SECONDS))
            behind = max(sender.result() for sender in senders)
        views = [client.cell() for client in clients]
        for client in clients:
            client.close()
    times, slots, seconds, sizes = map(np.array, zip(*taken, strict=True))
    elapsed, (early, _, late) = times[-1] - times[0], np.array_split(sizes, 3)
    return Load(
        slots_a_second=case.cells * (slots[-1] - slots[0]) / elapsed,
        cores=((seconds[-1] - seconds[0]) / elapsed).tolist(),
        mebibytes=sizes[-1].sum() / 2**20,
        growth=(late.mean(axis=0) / early.mean(axis=0) - 1).tolist(),
        followed=behind < MOST_BEHIND_SECONDS,
        unlearned=float(np.mean([view["dropped_slots"] / (view["last_slot"] or 1) for view in views])),
    )


def check(other: Path | None) -> bool:
    """Print a row for each case. Another checkout gets an eighth of the cells, so that it can keep pace."""
    titles = ["Cell", "Cells", "Cores", "API, worker, store", "A slot", "Memory", "Growth", "Not learned"]
    titles += ["The other checkout's slot"] * bool(other)
    print(f"| {' | '.join(titles)} |\n{'|---' * len(titles)}|")
    met = True
    for name, case in cases().items():
        load = measure(case, Path(__file__).parents[1])
        row = [name, str(case.cells), f"{sum(load.cores):.2f}", ", ".join(f"{c:.2f}" for c in load.cores)]
        row += [load.cost(), f"{load.mebibytes:,.0f} MiB", ", ".join(f"{g:+.1%}" for g in load.growth)]
        row.append(f"{load.unlearned:.1%}")
        if other:
            theirs = measure(case._replace(cells=max(case.cells // 8, 1)), other)
            ratio = theirs.microseconds / load.microseconds
            row.append(f"{theirs.cost()}, {ratio:.1f}x; {theirs.unlearned:.1%} not learned")
        print(f"| {' | '.join(row)} |", flush=True)
        met &= load.followed and sum(load.cores) <= 1 and max(load.growth) <= MOST_GROWTH
        met &= not load.unlearned
    return met
