"""`slotwise replay --packets`: recorded packets on recorded CQI, under each policy."""

import json
import math
import sys
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import numpy as np

from slotwise_service.base.errors import CommandError
from slotwise_service.cli.packet_files import read_packets
from slotwise_service.cli.replay import cells_of, driven, print_table
from slotwise_service.cli.trace_columns import as_address
from slotwise_service.cli.trace_files import Reading, Traces, read_traces
from slotwise_solver.core.arrays import Floats
from slotwise_solver.core.schema import quote
from slotwise_solver.studies.mac import Bearer, Source, play

POLICIES = ("auto", "qos:averaging=0.001", "proportional-fair:averaging=0.001")
_WATCH_EVERY = 250  # slots between two looks at the suspensions, each of which lasts longer than this


@dataclass(frozen=True)
class Setup:
    """The cell and its flows' terms. A term names flows by a pattern, and the last match for a flow holds."""

    units: int
    symbols: float
    slot_ms: float
    rates: str
    min_share: float | None
    full_buffers: Sequence[str]
    deadlines: Sequence[str]
    min_rates: Sequence[str]
    addresses: Sequence[str]


def run(
    files: Sequence[Path],
    reading: Reading,
    packets: Path,
    setup: Setup,
    policies: Sequence[str],
    *,
    url: str | None,
    as_json: bool,
) -> None:
    traces, notes = read_traces(files, reading), list[str]()
    sources = _sources(traces, packets, setup, notes)
    deadlines = _by_flow("--deadline", setup.deadlines, sources)
    floors = _by_flow("--min-rate", setup.min_rates, sources)
    model = {"kind": "flow", "rates": setup.rates, "symbols": setup.symbols}
    # A name in a file may be any text, and an id may not.
    ids = {
        name: name if name.isascii() and name.isalnum() else f"flow-{n}" for n, name in enumerate(sources, 1)
    }
    arms = [
        {
            "id": id,
            "model": model | {"deadline_ms": deadlines.get(name)},
            "min_rate": floors.get(name),
            "min_share": setup.min_share,
        }
        for name, id in ids.items()
    ]
    cells = cells_of(policies or POLICIES, arms, capacity=setup.units, slot_ms=setup.slot_ms)
    print(*traces.notes, *notes, sep="\n", file=sys.stderr)
    results = {}
    for label, scenario in cells.items():
        with driven(scenario, url) as scheduler:
            flows = _replayed(scheduler, {ids[name]: source for name, source in sources.items()}, setup.units)
        total = sum(flow["rate"] for flow in flows)
        results[label] = {"rate": total, "flows": dict(zip(sources, flows, strict=True))}
    if as_json:
        print(json.dumps({"slots": len(traces.levels), "units": setup.units, "results": results}, indent=2))
        return
    print(f"{len(sources)} flows, {len(traces.levels):,} slots of {setup.slot_ms:g} ms, {setup.units} units")
    print_table(
        ("policy", "flow", "Mbit/s", "of the units", "in time", "median delay", "suspended"),
        (row for label, result in results.items() for row in _rows(label, result)),
    )


def _sources(traces: Traces, path: Path, setup: Setup, notes: list[str]) -> dict[str, Source]:
    if len(set(traces.names)) < len(traces.names):
        twice = next(name for name in traces.names if traces.names.count(name) > 1)
        raise CommandError(f"two CQI traces are called {quote(twice)}; rename one")
    levels = dict(zip(traces.names, traces.levels.T, strict=True))
    packets = _packets_by_trace(path, traces.names, setup.addresses, notes)
    full = _by_flow("--full-buffer", [f"{pattern}=1" for pattern in setup.full_buffers], levels)
    end = (len(traces.levels) - 1) * setup.slot_ms
    after = sum(int(np.count_nonzero(own[:, 0] > end)) for own in packets.values())
    if after == sum(map(len, packets.values())):
        raise CommandError(
            f"{path}: every packet comes after the last CQI, at {end:g} ms; count from the first"
        )
    if after:
        notes.append(f"warning: {path}: packets after the last CQI are left out: {after:,}")
    if silent := [name for name in levels if name not in packets and name not in full]:
        notes.append(
            f"warning: users without packets are left out; see --full-buffer: {quote(', '.join(silent))}"
        )
    return {
        name: Source(own, None if name in full else packets[name])
        for name, own in levels.items()
        if name not in silent
    }


def _packets_by_trace(
    path: Path, names: Sequence[str], addresses: Sequence[str], notes: list[str]
) -> dict[str, Floats]:
    """Give each flow of the file to the trace of its name, or to the one that `--address` gives it to."""
    owners, packets = {_canonical(name): name for name in names}, read_packets(path)
    notes += [f"warning: {path}: {warning}" for warning in packets.warnings]
    traces, in_file = quote(", ".join(names)), set(map(_canonical, packets))
    for name, _, address in (each.rpartition("=") for each in addresses):
        if name not in names or not address:
            raise CommandError(f"--address: give a trace's name, = and an address; the traces are {traces}")
        if _canonical(address) not in in_file:
            notes.append(f"warning: {path}: no packet goes to {quote(address)}")
        owners[_canonical(address)] = name
    parts, strays = defaultdict[str, list[Floats]](list), []
    for flow, own in packets.items():
        if (owner := owners.get(_canonical(flow))) is None:
            strays.append(flow)
        else:
            parts[owner].append(own)
    if strays and not packets.by_address:
        raise CommandError(f"{path}: the flow {quote(strays[0])} has no CQI; the traces are {traces}")
    busiest = quote(", ".join(sorted(strays, key=lambda flow: -packets[flow][:, 1].sum())[:5]))
    if not parts:
        raise CommandError(
            f"{path}: no CQI trace is named after a destination; give --address TRACE=ADDRESS for each user. "
            f"The traces are {traces}, and most bytes go to {busiest}"
        )
    if strays:
        count = sum(len(packets[flow]) for flow in strays)
        notes.append(
            f"warning: {path}: packets to addresses without a CQI are left out: {count:,}, to {busiest}"
        )
    joined = {name: np.vstack(own) for name, own in parts.items()}
    return {name: own[np.argsort(own[:, 0], kind="stable")] for name, own in joined.items()}


def _canonical(name: str) -> str:
    """One spelling for each address and accent, since macOS may decompose the accents of a file's name."""
    return as_address(name) or unicodedata.normalize("NFC", name)


def _by_flow(flag: str, given: Sequence[str], flows: dict[str, Any]) -> dict[str, float]:
    """Each flow's value, from a flag's arguments of the form PATTERN=VALUE."""
    values: dict[str, float] = {}
    for pattern, _, text in (each.rpartition("=") for each in given):
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not (pattern and 0 < value < math.inf):
            raise CommandError(f"{flag}: give a flow's name, = and a number over 0, as in 'call*=100'")
        if not (named := [name for name in flows if name == pattern or fnmatchcase(name, pattern)]):
            raise CommandError(
                f"{flag}: no flow is called {quote(pattern)}; there are {quote(', '.join(flows))}"
            )
        values |= dict.fromkeys(named, value)
    return values


def _replayed(scheduler: Any, sources: dict[str, Source], units: int) -> list[dict[str, Any]]:
    suspended: dict[str, set[str]] = {id: set() for id in sources}

    def watch(slot: int) -> dict[str, Any]:
        for arm in scheduler.arms() if slot % _WATCH_EVERY == 0 else ():
            suspended[arm["id"]].update(arm["suspended"])
        return {}

    bearers = play(scheduler, sources, watch)
    watch(0)
    return [_figures(bearer, units) | {"suspended": sorted(suspended[id])} for id, bearer in bearers.items()]


def _figures(bearer: Bearer, units: int) -> dict[str, Any]:
    delays = bearer.settled(0)
    sent = delays[np.isfinite(delays)]
    return {
        "rate": float(bearer.rates.mean()),
        "airtime": float(bearer.units.mean() / units),
        "in_time": bearer.in_time(),
        "median_delay_ms": float(np.median(sent)) if len(sent) else None,
    }


def _rows(label: str, result: dict[str, Any]) -> Iterator[tuple[str, ...]]:
    flows = result["flows"]
    yield label, "all", f"{result['rate']:.2f}", f"{sum(flow['airtime'] for flow in flows.values()):.1%}"
    for name, flow in flows.items():
        yield (
            "",
            name if name.isprintable() else quote(name),
            f"{flow['rate']:.2f}",
            f"{flow['airtime']:.1%}",
            "-" if flow["in_time"] is None else f"{flow['in_time']:.1%}",
            "-" if flow["median_delay_ms"] is None else f"{flow['median_delay_ms']:.1f} ms",
            ", ".join(flow["suspended"]),
        )
