"""An attached cell of 16 flows, paced at 1 ms. Exits with 1 if a target is missed.

Blocks of a second take turns: an idle loop that spins for as long as a slot takes, `Scheduler`, and the
attached cell. Another process asks for a new plan every second. Then the service is stopped, and last four
holders report to it at once.
"""

import multiprocessing
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
import psutil

from benchmarks.step_speed import alike
from slotwise_client import Client
from slotwise_service.processes.scratch_service import scratch_service
from slotwise_solver import Scheduler
from slotwise_solver.core.arrays import Floats

SCENARIO, REPORTS = alike(16, {"model": {"kind": "flow"}}, capacity=106)
SECONDS, STOPPED_SECONDS, CELLS, CELLS_SECONDS = 60, 20, 4, 20
MOST_MEDIAN, MOST_SLOW = 1.3, 0.002


def paced(call: Callable[..., Any], slots: int = 1000) -> Floats:
    """The seconds that each call took."""
    took, due = np.empty(slots), time.perf_counter()
    for slot in range(slots):
        due += 0.001
        time.sleep(max(due - time.perf_counter(), 0.0))
        start = time.perf_counter()
        call(**REPORTS[slot % len(REPORTS)])
        took[slot] = time.perf_counter() - start
    return took


def in_turns(attached: Any, seconds: int) -> tuple[str, bool]:
    scheduler = Scheduler(SCENARIO)
    usual = np.median(paced(scheduler.report))

    def idle(**_: Any) -> None:
        until = time.perf_counter() + usual
        while time.perf_counter() < until:
            pass

    turns = [[paced(call) for call in (idle, scheduler.report, attached.report)] for _ in range(seconds)]
    host, theirs, ours = np.swapaxes(turns, 0, 1)
    ratio = np.median(ours) / np.median(theirs)
    slow = [np.mean(times > 10 * np.median(ours)) for times in (ours, theirs, host)]
    entries = [f"{1e6 * np.median(ours):.0f} us", f"{ratio:.2f}x", *(f"{part:.3%}" for part in slow)]
    return " | ".join(entries), ratio <= MOST_MEDIAN and slow[0] - slow[2] < MOST_SLOW


def replan(url: str) -> None:
    with Client(url) as client:
        while True:
            client.retrain()
            time.sleep(1)


def hold(url: str, name: str, start: float) -> tuple[float, int, float]:
    """Its slots a second, those that it dropped, and the seconds that its last batch took."""
    with Client(url, cell=name) as client:
        client.apply(SCENARIO, wait=True)
        with client.attach() as cell:
            time.sleep(max(start - time.time(), 0.0))
            began = time.perf_counter()
            paced(cell.report, 1000 * CELLS_SECONDS)
            ended = time.perf_counter()
            cell.flush()
            return 1000 * CELLS_SECONDS / (ended - began), cell.dropped_slots, time.perf_counter() - ended


def main() -> int:
    spawning = multiprocessing.get_context("spawn")
    with scratch_service() as service, Client(service.url) as client:
        processes = psutil.Process(service.pid).children(recursive=True)
        client.apply(SCENARIO, wait=True)
        with client.attach() as cell:
            (asking := spawning.Process(target=replan, args=[service.url], daemon=True)).start()
            rows = {"replans every second": in_turns(cell, SECONDS)}
            asking.terminate()
            try:
                for process in processes:
                    process.suspend()
                rows["is stopped"] = in_turns(cell, STOPPED_SECONDS)
            finally:
                for process in processes:
                    process.resume()
        print("| The service | Median | Over `Scheduler` | Slow calls | `Scheduler`'s | The idle loop's |")
        print("|---" * 6 + "|", *(f"| {name} | {row} |" for name, (row, _) in rows.items()), sep="\n")
        with ProcessPoolExecutor(CELLS, spawning) as pool:
            start = time.time() + 20
            runs = [pool.submit(hold, service.url, f"cell-{n}", start) for n in range(CELLS)]
            time.sleep(start - time.time())
            before = sum(sum(process.cpu_times()[:2]) for process in processes)
            rates, dropped, behind = np.transpose([run.result() for run in runs])
            load = (sum(sum(process.cpu_times()[:2]) for process in processes) - before) / CELLS_SECONDS
    print(
        f"{CELLS} cells: at least {rates.min():.0f} slots a second each, {dropped.sum():.0f} dropped,",
        end=" ",
    )
    print(f"all stored {1000 * behind.max():.0f} ms after the last; the service took {load:.0%} of a core")
    return int(not all(met for _, met in rows.values()) or dropped.any() or behind.max() > 1)


if __name__ == "__main__":
    sys.exit(main())
