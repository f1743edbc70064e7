"""How long a small cell's slots wait while another cell is sent the heaviest requests that are legal."""

import asyncio
import os
import time
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
import orjson

from clients.load.connection import Connection
from clients.load.controller import Controller, Sample
from clients.load.rig import rig

_CQI, _MOST_ARMS = {"kind": "throughput", "rates": "cqi"}, 100_000
_TARGET_MS = 250


class Request(NamedTuple):
    """One without a name only prepares for the next."""

    name: str
    method: str
    path: str
    body: Any = None


def _requests() -> Iterator[Request]:
    def cell(name: str, arms: list[Any], **settings: Any) -> Request:
        return Request(
            name, "PUT", "/cells/big/scenario?prune=true&wait=true", {"cell": settings, "arms": arms}
        )

    def slot(name: str, report: dict[str, Any], query: str = "") -> Request:
        return Request(name, "POST", f"/slots?cell=big{query}", report)

    crowd, random = {f"ue-{n}": 7 for n in range(_MOST_ARMS)}, np.random.default_rng(0)
    yield cell("", [], capacity=100, template={"model": _CQI}, expire_after=1, policy="myopic")
    yield slot("100,000 arms join", {"states": crowd})
    yield slot("A slot of them with `explain`", {"states": crowd}, "&explain=true")
    yield slot("They all expire", {})
    yield cell("100,000 arms are registered", [{"ids": list(crowd), "model": _CQI}], policy="myopic")
    yield Request("They are exported", "GET", "/cells/big/export")
    yield cell("They are pruned", [{"id": "a", "model": _CQI}], bad_entries="skip")
    yield slot("", {})
    strangers = [{f"{field}-{n}": 1 for n in range(_MOST_ARMS)} for field in "abcde"]
    report = dict(zip(("states", "backlogs", "delays"), strangers, strict=False))
    yield slot(
        "500,000 ids are skipped", report | {"feedback": {"rewards": strangers[3], "penalties": strangers[4]}}
    )

    ids = list(crowd)[:10_000]
    yield cell(
        "",
        [{"ids": ids, "model": {"kind": "channel", "p_good_to_bad": 0.1, "p_bad_to_good": 0.2}}],
        capacity=100,
    )
    yield from (slot("", {"slot": number}) for number in range(100, 230))
    late = [
        {"slot": 229 - n % 64, "acks": {ids[n]: True}, "applied": {ids[n]: "default"}} for n in range(256)
    ]
    yield slot("256 late feedbacks on 10,000 hidden channels", {"feedback": late})

    def model(states: int, followers: int) -> dict[str, Any]:
        rows = np.pad(
            random.dirichlet(np.ones(followers), (2, states)), ((0, 0), (0, 0), (0, states - followers))
        )
        moves, rewards = random.permuted(rows, axis=2), random.random((2, states))
        return {"kind": "mdp", "transitions": moves.tolist(), "rewards": rewards.tolist()}

    yield cell(
        "A model of 1,000 states is registered", [{"id": "a", "model": model(1000, 1000)}], policy="myopic"
    )
    yield Request("It is read", "GET", "/arms/a?cell=big")
    arms = [{"ids": ids[n:500:5], "model": model(100, 9)} for n in range(5)]
    yield cell("", arms, capacity=100, policy="lp-update")
    states = dict(zip(ids, random.integers(0, 100, 500).tolist(), strict=False))
    yield slot("The first slot of `lp-update` at its limit", {"states": states})


async def _send(url: str, request: Request, file: Path) -> None:
    """By curl, since handling so large a body here would stall the measuring."""
    body = [] if request.body is None else ["--data-binary", f"@{file}"]
    options = ["--silent", "--show-error", "--fail", "--noproxy", "*", "--output", os.devnull, *body]
    curl = await asyncio.create_subprocess_exec("curl", *options, "-X", request.method, url + request.path)
    if await curl.wait():
        raise RuntimeError(f"{request.method} {request.path} failed")


async def _longest_stall(connection: Connection, sending: asyncio.Task[None]) -> float:
    """In ms. This route needs no store, so it waits for the event loop alone."""
    longest = 0.0
    while not sending.done():
        start = time.perf_counter()
        await connection.post("/healthz", b"", "GET")
        longest = max(longest, time.perf_counter() - start)
        await asyncio.sleep(0.002)
    return 1000 * longest


async def neighbours() -> bool:
    print("| Request | It takes | The event loop's longest stall | The other cell's longest slot |")
    print("|---" * 4 + "|")
    met = True
    with rig() as system, TemporaryDirectory() as folder:
        small, file = Controller(system.url, "small", 100), Path(folder, "body.json")
        async with Connection(system.port) as own, Connection(system.port) as probe:
            usual = await small.drive(own, slots=1000)
            for request in _requests():
                await asyncio.to_thread(file.write_bytes, orjson.dumps(request.body))
                start, sending = time.perf_counter(), asyncio.create_task(_send(system.url, request, file))
                parts, stall = [], asyncio.create_task(_longest_stall(probe, sending))
                while not sending.done():
                    parts.append(await small.drive(own, slots=1))
                await sending
                took, stalled, slots = time.perf_counter() - start, await stall, Sample.join(parts)
                if request.name:
                    print(f"| {request.name} | {took:.1f} s | {stalled:.0f} ms | {slots.ms(100):.0f} ms |")
                    met &= slots.ms(100) <= _TARGET_MS and not slots.errors
    print(f"\nThe other cell's usual slot takes {usual.ms():.2f} ms.")
    return met
