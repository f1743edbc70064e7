"""A cell whose users come and go by its template, beside a quiet one."""

import numpy as np
import orjson

from clients.load.connection import Connection
from clients.load.controller import Controller, in_turns
from clients.load.rig import rig
from slotwise_client import Client

_ARMS, _EVERY, _TARGET = 100, 10, 1.3
_SLOTS, _STRETCHES = 100_000, 5
_CREEP = 1.05  # the most that memory may grow after the second stretch, when the log is full


class _Churning(Controller):
    """In every ten slots its oldest user falls silent and a new one appears."""

    def __init__(self, url: str, name: str, *, every: int) -> None:
        self.name, self._slot, self._every = name, 0, every
        self._levels = np.random.default_rng(0).integers(2, 14, (64, _ARMS)).tolist()
        template = {"model": {"kind": "throughput", "rates": "cqi"}, "min_share": 0.05}
        with Client(url, cell=name) as client:
            client.configure(capacity=_ARMS // 10, template=template, expire_after=_EVERY // 2, wait=True)

    def body(self) -> bytes:
        first = self._slot // self._every
        ids = (f"ue-{n}" for n in range(first, first + _ARMS))
        return orjson.dumps(
            {"slot": self._slot, "states": dict(zip(ids, self._levels[self._slot % 64], strict=True))}
        )


async def joins() -> bool:
    with rig() as system:
        busy, quiet = (
            _Churning(system.url, name, every=every) for name, every in (("busy", _EVERY), ("quiet", _SLOTS))
        )
        ours, calm = await in_turns([(busy, system.port), (quiet, system.port)], 3000)
        print(
            f"p50 is {ours.ms():.2f} ms, and {calm.ms():.2f} ms when quiet: {ours.ms() / calm.ms():.2f}x, ",
            end="",
        )
        print(f"against a target of {_TARGET}x. p99 is {ours.ms(99):.2f} ms and {calm.ms(99):.2f} ms.\n")
        print("| Slots | API | Worker | Store |\n" + "|---" * 4 + "|")
        rows, errors = [], ours.errors + calm.errors
        async with Connection(system.port) as link:
            for stretch in range(1, _STRETCHES + 1):
                errors += (await busy.drive(link, slots=_SLOTS // _STRETCHES)).errors
                rows.append(list(system.memory().values()))
                print(
                    f"| {stretch * _SLOTS // _STRETCHES:,} | "
                    + " | ".join(f"{size:.0f} MiB" for size in rows[-1])
                    + " |"
                )
    level = all(last <= _CREEP * early for early, last in zip(rows[1], rows[-1], strict=True))
    return ours.ms() <= _TARGET * calm.ms() and level and not errors
