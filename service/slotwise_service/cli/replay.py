"""`slotwise replay`: schedule recorded CQI traces with each policy, and compare with hindsight."""

import json
import secrets
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.table import Table

from slotwise_client import SlotwiseError
from slotwise_service.base.errors import CommandError
from slotwise_service.cli.remote import client_of
from slotwise_service.cli.trace_files import Reading, read_traces
from slotwise_solver import Scheduler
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
    cells = cells_of(policies or POLICIES, [arm], capacity=capacity)
    for note in traces.notes:
        print(note, file=sys.stderr)
    best, results = hindsight(levels, capacity, min_share, table=rates), {}
    for label, scenario in cells.items():
        with driven(scenario, url) as scheduler:
            results[label] = Replay.of(levels, schedule(levels, scheduler, scheduler.cell()["roster"]), rates)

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
    lines = []
    for label, row in rows.items():
        logs = "-" if row["sum_of_logs"] is None else f"{row['sum_of_logs']:.3f}"
        figures = f"{row['reward']:.3f}", f"{row['of_hindsight']:.1%}", f"{row['smallest_share']:.3f}"
        lines.append((label, *figures, logs, f"{row['longest_wait']:,}"))
    print_table(columns, [*lines, ("hindsight", f"{best:.3f}", "100.0%")])


def cells_of(labels: Iterable[str], arms: list[dict[str, Any]], **settings: Any) -> dict[str, dict[str, Any]]:
    """A scenario for each policy. All are checked before any is run."""
    scenarios = {}
    try:
        for label in labels:
            name, guarded, options = parse_policy(label)
            cell = {**settings, "policy": POLICIES.get(name, name), "options": options}
            scenarios[label] = {"cell": cell | ({"guard": True} if guarded else {}), "arms": arms}
            Scheduler(scenarios[label])
    except ValueError as error:
        raise CommandError(getattr(error, "detail", str(error))) from None
    return scenarios


@contextmanager
def driven(scenario: dict[str, Any], url: str | None) -> Iterator[Any]:
    """A `Scheduler`, or with a `url` the client of a temporary cell on that service."""
    if not url:
        yield Scheduler(scenario)
        return
    with client_of(url, f"replay-{secrets.token_hex(6)}") as client:
        try:
            client.configure(**scenario["cell"])
            client.register(scenario["arms"])
            yield client
        finally:
            with suppress(SlotwiseError):
                client.delete_cell()


def print_table(columns: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    table = Table(*columns, box=None, pad_edge=False)
    for row in rows:
        table.add_row(*row)
    Console(highlight=False, markup=False, emoji=False, width=None if sys.stdout.isatty() else 250).print(
        table
    )
