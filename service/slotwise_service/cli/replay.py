"""`slotwise replay`."""

import json
import math
import secrets
import sys
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from rich.console import Console
from rich.table import Table

from slotwise_client import SlotwiseError
from slotwise_service.base.csv_tables import CsvError, CsvTable, decode
from slotwise_service.base.errors import CommandError
from slotwise_service.cli.remote import client_of
from slotwise_solver import Scheduler
from slotwise_solver.base.arrays import Bools, Ints
from slotwise_solver.step.memory import UNAVAILABLE
from slotwise_solver.studies.comparison import parse_policy
from slotwise_solver.studies.traces import Replay, hindsight, schedule

POLICIES = {
    "auto": "auto",
    "proportional-fair": "proportional-fair",
    "best-cqi": "myopic",
    "round-robin": "round-robin",
}


def read_trace(path: Path, column: str, slots: int) -> list[int]:
    """A file's first CQI values, rounded; UNAVAILABLE for a missing one."""
    try:
        table, levels = CsvTable(decode(path.read_bytes()), [column]), []
        for (text,) in islice(table, slots):
            value = table.number(text, column)
            if value < 0 or value >= 15.5:
                raise table.fault(f"{column} is {text}; a CQI lies from 0 to 15")
            levels.append(UNAVAILABLE if math.isnan(value) else round(value))
    except OSError as error:
        raise CommandError(f"{path}: {error.strerror}") from None
    except CsvError as error:
        raise CommandError(f"{path}: {error}") from None
    if max(levels, default=UNAVAILABLE) == UNAVAILABLE:
        raise CommandError(f"{path}: the column {column} has no values")
    return levels


def run(
    files: Sequence[Path],
    column: str,
    policies: Sequence[str],
    *,
    slots: int,
    capacity: int,
    min_share: float,
    url: str | None,
    as_json: bool,
) -> None:
    traces = [read_trace(path, column, slots) for path in files]
    levels = np.array(list(zip(*traces, strict=False)))  # as far as the shortest goes
    arm = {
        "ids": list(range(len(files))),
        "model": {"kind": "throughput", "rates": "cqi"},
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
    best, results = hindsight(levels, capacity, min_share), {}
    for label, scheduler in local.items():
        served = (
            _remote(levels, cells[label], arm, url)
            if url
            else schedule(levels, scheduler, scheduler.cell()["roster"])
        )
        results[label] = Replay.of(levels, served)

    rows = {
        label: {**vars(r), "of_hindsight": r.reward / best if best else 1.0} for label, r in results.items()
    }
    if as_json:
        print(
            json.dumps(
                {"users": len(files), "slots": len(levels), "hindsight": best, "results": rows}, indent=2
            )
        )
        return
    print(f"{len(files)} users, {len(levels):,} slots, capacity {capacity}, each promised {min_share:g}")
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
