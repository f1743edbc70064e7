"""`slotwise demo`: one simulated base station, scheduled twice over through the public client."""

import itertools
import random
import socket
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, suppress

from slotwise_client import Client, SlotwiseError
from slotwise_service.base.errors import CommandError
from slotwise_service.processes.children import interrupt_once
from slotwise_service.processes.scratch_service import scratch_service
from slotwise_solver.models.cqi import CQI_RATES

_CAPACITY, _USUAL_PORT, _LINE_SLOTS = 2, 8000, 200
_USERS = {  # the mean CQI, and the share of the slots that the user was promised
    **{f"near-{n}": (cqi, 0.05) for n, cqi in enumerate((12.5, 12, 11.5, 11), 1)},
    **{f"mid-{n}": (cqi, 0.05) for n, cqi in enumerate((9, 8, 7.5, 7), 1)},
    **{f"edge-{n}": (cqi, 0.05) for n, cqi in enumerate((4.5, 4, 3), 1)},
    "video": (9, 0.3),
}

_INTRODUCTION = """
A base station has {users} users and serves {capacity} in each slot. The user `video` is promised 30% of the
slots, and each of the others 5%. Two schedulers see the very same channel reports: Slotwise's
default, and proportional fair. Throughput is in bits per symbol, and "promise met" is the share
that the worst-off user got, as a part of its promise.

Dashboard: {url}/#cell=slotwise
Ctrl-C stops the demo.

{blank:8}{slotwise:^26}{fair:^26}
    slot  throughput  promise met   throughput  promise met   throughput gain"""


class _Scheduler:
    def __init__(self, client: Client, policy: str) -> None:
        self._client, self._slots, self._bits = client, 0, 0.0
        self._served: Counter[str] = Counter()
        model = {"kind": "throughput", "rates": "cqi"}
        client.configure(capacity=_CAPACITY, policy=policy)
        client.register(
            [{"id": user, "model": model, "min_share": share} for user, (_, share) in _USERS.items()]
        )

    def schedule(self, cqi: dict[str, int]) -> None:
        served = self._client.report(cqi).assignments
        self._served.update(served.keys())
        self._bits += sum(CQI_RATES[cqi[user]] for user in served)
        self._slots += 1

    @property
    def throughput(self) -> float:
        return self._bits / self._slots

    def __str__(self) -> str:
        met = min(self._served[user] / self._slots / share for user, (_, share) in _USERS.items())
        return f"{self.throughput:12.2f}{min(met, 1):13.0%} "


def _channels(seed: int) -> Iterator[dict[str, int]]:
    """Each user fades about its mean CQI, with a memory of some ten slots."""
    chance, fading = random.Random(seed), dict.fromkeys(_USERS, 0.0)
    while True:
        fading = {user: 0.9 * level + chance.gauss(0, 1) for user, level in fading.items()}
        yield {user: min(max(round(mean + fading[user]), 0), 15) for user, (mean, _) in _USERS.items()}


def _free_port() -> int:
    with suppress(OSError), socket.create_server(("127.0.0.1", _USUAL_PORT)):
        return _USUAL_PORT
    return 0


def run(*, port: int | None, slots: int | None, rate: float, seed: int) -> None:
    interrupt_once()
    print("Starting. The first run after an install compiles for up to a minute.", flush=True)
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        url = stack.enter_context(scratch_service(port=_free_port() if port is None else port)).url
        try:
            ours, fair = (
                _Scheduler(stack.enter_context(Client(url, cell=cell, timeout=120)), policy)
                for cell, policy in (("slotwise", "auto"), ("proportional-fair", "proportional-fair"))
            )
            labels = {"blank": "", "slotwise": "Slotwise", "fair": "proportional fair"}
            print(_INTRODUCTION.format(users=len(_USERS), capacity=_CAPACITY, url=url, **labels), flush=True)
            for slot, cqi in enumerate(itertools.islice(_channels(seed), slots), 1):
                due = time.monotonic() + 1 / rate
                ours.schedule(cqi)
                fair.schedule(cqi)
                if slot % _LINE_SLOTS == 0 or slot == slots:
                    gain = ours.throughput / (fair.throughput or 1) - 1
                    print(f"{slot:8,}{ours}{fair}{gain:+17.1%}", flush=True)
                time.sleep(max(due - time.monotonic(), 0))
        except SlotwiseError as error:
            raise CommandError(f"the demo's service failed: {error}") from None
