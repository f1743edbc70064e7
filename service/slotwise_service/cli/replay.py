"""`slotwise replay`."""

import json
import math
import secrets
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
from slotwise_solver.base.arrays import Ints
from slotwise_solver.base.errors import Refusal
from slotwise_solver.cells.cell import Cell
from slotwise_solver.cells.limits import check_min_shares
from slotwise_solver.cells.specs import CellSpec, Scenario
from slotwise_solver.learning.self_planning import SelfPlanningCell
from slotwise_solver.step.memory import UNAVAILABLE, Report
from slotwise_solver.studies.traces import Replay, hindsight, replay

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
    *,
    slots: int,
    capacity: int,
    min_share: float,
    url: str | None,
    as_json: bool,
) -> None:
    traces = [read_trace(path, column, slots) for path in files]
    levels = np.array(list(zip(*traces, strict=False)))  # as far as the shortest goes
    try:
        check_min_shares(min_share * len(files), CellSpec(capacity=capacity))
    except Refusal as error:
        raise CommandError(str(error)) from None
    arm = {
        "ids": list(range(len(files))),
        "model": {"kind": "throughput", "rates": "cqi"},
        "min_share": min_share,
    }
    best, results = hindsight(levels, capacity, min_share), {}
    for label, policy in POLICIES.items():
        settings = {"capacity": capacity, "policy": policy}
        results[label] = _remote(levels, settings, arm, url) if url else _local(levels, settings, arm)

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
    table = Table("policy", "reward per slot", "of hindsight", "smallest share", box=None, pad_edge=False)
    for label, row in rows.items():
        table.add_row(
            label, f"{row['reward']:.3f}", f"{row['of_hindsight']:.1%}", f"{row['smallest_share']:.3f}"
        )
    table.add_row("hindsight", f"{best:.3f}", "100.0%", "")
    Console(highlight=False).print(table)


def _local(levels: Ints, settings: dict[str, Any], arm: dict[str, Any]) -> Replay:
    scenario = Scenario.model_validate({"cell": settings, "arms": [arm]})
    cell = SelfPlanningCell(Cell.of(scenario.cell, scenario.arms))
    return replay(levels, lambda slot, row: cell.serve(Report(slot, row)).actions)


def _remote(levels: Ints, settings: dict[str, Any], arm: dict[str, Any], url: str) -> Replay:
    """In a cell of its own, which is deleted afterwards."""
    with client_of(url, f"replay-{secrets.token_hex(6)}") as client:

        def serve(slot: int, row: Ints) -> Ints:
            states = [None if level == UNAVAILABLE else level for level in row.tolist()]
            served = client.report(states, roster=roster, slot=slot).assignments
            return np.isin(np.arange(len(row)), list(map(int, served))).astype(np.int64)

        try:
            client.configure(**settings)
            roster = client.register(arm)["roster"]
            return replay(levels, serve)
        finally:
            with suppress(SlotwiseError):
                client.delete_cell()
