"""`slotwise edgeric`: the cell's settings, and the start and the end of a run."""

import gc
import signal
import sys
import threading
import time
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import zmq

from slotwise_client import Client, Refused
from slotwise_service.base.errors import CommandError
from slotwise_service.cli.remote import client_of
from slotwise_service.cli.scenario_file import read_scenario
from slotwise_service.edgeric import sockets
from slotwise_service.edgeric.controller import SYMBOLS, Controller, Radio
from slotwise_service.edgeric.loop import Loop
from slotwise_service.edgeric.status import Status
from slotwise_solver import Scheduler, warm_up
from slotwise_solver.protocol.reporter import Reporter

_UNITS, _SILENT_SLOTS = 52, 5000
_LEASE_SECONDS = 5
_LINK = {"lag_ms": 8, "tries": 4}  # a guess; the acks correct it


@dataclass(frozen=True)
class Options:
    url: str | None
    cell: str
    scenario: Path | None
    units: int | None
    rates: str
    choose_mcs: bool
    metrics: str
    weights: str
    mcs: str


def run(options: Options) -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    given = (
        read_scenario(options.scenario).model_dump(mode="json", exclude_unset=True)
        if options.scenario
        else {}
    )
    with ExitStack() as stack, suppress(KeyboardInterrupt):
        stack.callback((context := zmq.Context[Any]()).destroy, linger=0)
        client = stack.enter_context(client_of(options.url, options.cell)) if options.url else None
        settings = _settings(given.get("cell", {}) if given or not client else _stored(client), options)
        cell = stack.enter_context(_cell({"cell": settings, "arms": given.get("arms", [])}, client))
        metrics = sockets.subscribe(context, "--metrics", options.metrics)
        weights = sockets.publish(context, "--weights", options.weights)
        mcs = sockets.publish(context, "--mcs", options.mcs)
        radio = Radio(
            settings["capacity"],
            options.rates,
            settings.get("max_grants"),
            bool(settings.get("link")),
            settings.get("slot_ms", 1.0),
        )
        controller = Controller(cell, radio, lambda warning: print(f"warning: {warning}", file=sys.stderr))
        replies = [options.weights, options.mcs] if options.choose_mcs else [options.weights]
        status = Status(radio.slot_ms, partial(sockets.lockout, options.metrics, *replies))
        gc.freeze()  # a full collection would take many slots
        sys.setswitchinterval(0.0002)  # the seconds that a slot may wait for the uploading thread's GIL
        stopped = _stopped_by_signal()
        print(f"scheduling {radio.units} resource blocks; Ctrl-C ends it", flush=True)
        Loop(controller, status, metrics, weights, mcs).run(stopped)


def _stored(client: Client) -> dict[str, Any]:
    try:
        return dict(client.export()["cell"])
    except Refused as refusal:
        if refusal.code != "unknown_cell":
            raise
    return {}


def _settings(own: dict[str, Any], options: Options) -> dict[str, Any]:
    """The cell's settings, with defaults for a gNB added, and those that a gNB depends on overridden."""
    own = {name: value for name, value in own.items() if value is not None}
    known = sum(own.pop("resources", {}).values()) or own.get("capacity", 1)
    template = {"model": {"kind": "flow", "rates": options.rates, "symbols": SYMBOLS}}
    if options.choose_mcs or "link" in own:
        own["link"] = own.get("link", _LINK) | {"choose_level": options.choose_mcs}
    own.pop("slot_modulus", None)
    needed = {"capacity": options.units or (known if known > 1 else _UNITS), "bad_entries": "skip"}
    return {"template": template, "expire_after": _SILENT_SLOTS} | own | needed


def _cell(scenario: dict[str, Any], client: Client | None) -> Reporter:
    if not client:
        warm_up.of_every_slot()
        try:
            return Scheduler(scenario)
        except Refused as refusal:
            raise CommandError(refusal.detail) from None
    until = time.monotonic() + _LEASE_SECONDS  # after a crash, the last run's lease has to run out
    with suppress(Refused):  # a cell that is not there is made next
        while client.cell()["attached"]:
            if time.monotonic() > until:
                raise CommandError(
                    "the cell is attached to another process; stop that, or give another --cell"
                )
            time.sleep(0.2)
    client.apply(scenario)
    return client.attach()


def _stopped_by_signal() -> threading.Event:
    """An event that SIGINT and SIGTERM set.

    A KeyboardInterrupt could arrive in the middle of a slot, or in a finalizer, which would swallow it.
    """
    stopped = threading.Event()

    def stop(number: int, _: object) -> None:
        signal.signal(number, signal.default_int_handler)
        stopped.set()

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, stop)
    return stopped
