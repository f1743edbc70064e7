"""`slotwise replay`."""

import json
import secrets
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.table import Table

from slotwise_client import SlotwiseError
from slotwise_service.base.errors import CommandError
from slotwise_service.cli.remote import client_of
from slotwise_service.cli.trace_files import Reading, read_traces
from slotwise_solver import Scheduler
from slotwise_solver.base.arrays import Bools, Ints
from slotwise_solver.studies.comparison import parse_policy
from slotwise_solver.studies.traces import Replay, hindsight, schedule

POLICIES = {
    "auto": "auto",
    "proportional-fair": "proportional-fair",
    "best-cqi": "myopic",
    "round-robin": "round-robin",
}


def run(
    files: Sequence[Path],
    reading: Reading,
    policies: Sequence[str],
    *,
    rates: str,
    capacity: int,
    min_share: float,
    url: str | None,
    as_json: bool,
) -> None:
    traces = read_traces(files, reading)
    levels, (slots, users) = traces.levels, traces.levels.shape
    arm = {
        "ids": list(range(users)),
        "model": {"kind": "throughput", "rates": rates},
        "min_share": min_share,
    }
    try:
        cells: dict[str, dict[str, Any]] = {}
        for label in policies or POLICIES:
            name, guarded, options = parse_policy(label)
            cells[label] = {"capacity": capacity, "policy": POLICIES.get(name, name), "options": options}
            cells[label] |= {"guard": True} if guarded else {}
        local = {label: Scheduler({"cell": cell, "arms": [arm]}) for label, cell in cells.items()}
    except ValueError as error:
        raise CommandError(getattr(error, "detail", str(error))) from None
    for note in traces.notes:
        print(note, file=sys.stderr)
    best, results = hindsight(levels, capacity, min_share, table=rates), {}
    for label, scheduler in local.items():
        served = (
            _remote(levels, cells[label], arm, url)
            if url
            else schedule(levels, scheduler, scheduler.cell()["roster"])
        )
        results[label] = Replay.of(levels, served, rates)

    rows = {
        label: {**vars(r), "of_hindsight": r.reward / best if best else 1.0} for label, r in results.items()
    }
    if as_json:
        summary = {"users": users, "slots": slots, "rates": rates, "hindsight": best, "results": rows}
        print(json.dumps(summary, indent=2))
        return
    named = "" if rates == "cqi" else f", rates {rates}"
    print(f"{users} users, {slots:,} slots, capacity {capacity}, each promised {min_share:g}{named}")
    columns = ("policy", "reward per slot", "of hindsight", "smallest share", "sum of logs", "longest wait")
    table = Table(*columns, box=None, pad_edge=False)
    for label, row in rows.items():
        logs = "-" if row["sum_of_logs"] is None else f"{row['sum_of_logs']:.3f}"
        figures = f"{row['reward']:.3f}", f"{row['of_hindsight']:.1%}", f"{row['smallest_share']:.3f}"
        table.add_row(label, *figures, logs, f"{row['longest_wait']:,}")
    table.add_row("hindsight", f"{best:.3f}", "100.0%")
    Console(highlight=False, markup=False, width=None if sys.stdout.isatty() else 250).print(table)


def _remote(levels: Ints, settings: dict[str, Any], arm: dict[str, Any], url: str) -> Bools:
    """In a cell of its own, which is deleted afterwards."""
    with client_of(url, f"replay-{secrets.token_hex(6)}") as client:
        try:
            client.configure(**settings)
            return schedule(levels, client, client.register(arm)["roster"])
        finally:
            with suppress(SlotwiseError):
                client.delete_cell()
