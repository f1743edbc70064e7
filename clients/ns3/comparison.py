"""Simulates a list of runs behind a progress bar."""

import os
import uuid
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from clients.ns3 import program
from clients.ns3.cell import Run
from clients.ns3.figures import Figures, measure
from clients.ns3.schedulers import BRIDGE
from clients.ns3.targets import Results
from slotwise_client import Client, SlotwiseError


def simulate(run: Run, url: str) -> Figures:
    """A run of Slotwise gets a new cell in the service at `url`, which is deleted afterwards."""
    description = run.describe()
    if run.scheduler.type != BRIDGE:
        return measure(run, program.simulate_once(description))
    cell = f"ns3-{uuid.uuid4().hex[:12]}"
    description["attributes"] |= {"Url": url, "Cell": cell}
    try:
        return measure(run, program.simulate(description))
    finally:
        key = os.environ.get("SLOTWISE_API_KEY")
        with suppress(SlotwiseError), Client(url, cell=cell, api_key=key, retries=0) as client:
            client.delete_cell()


def compare(runs: list[Run], url: str, jobs: int) -> Results:
    console = Console(stderr=True)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with (
        Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as progress,
        ThreadPoolExecutor(jobs) as pool,
    ):
        task = progress.add_task("Building", total=len(runs))
        program.build()
        progress.update(task, description="Simulating")
        futures = [pool.submit(simulate, run, url) for run in runs]
        try:
            for future in as_completed(futures):
                future.result()
                progress.advance(task)
        finally:
            pool.shutdown(cancel_futures=True)
    results: Results = {}
    for run, future in zip(runs, futures, strict=True):
        rows = results.setdefault((run.condition, run.mix), {})
        rows.setdefault(run.scheduler.name, []).append(future.result())
    return results
