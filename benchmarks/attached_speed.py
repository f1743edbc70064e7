"""An attached cell's slots, and what attached cells cost the service. Exits with 1 if a target is missed.

The part `slots` paces a cell of 16 flows at 1 ms. Blocks of a second take turns: an idle loop that spins for
as long as a slot takes, `Scheduler`, and the attached cell. Another process asks for a new plan every second,
and then the service is stopped. The part `service` is described in `attached_load.py`.
"""

import argparse
import multiprocessing
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from benchmarks import attached_load
from benchmarks.step_speed import alike
from slotwise_client import Client
from slotwise_service.processes.scratch_service import scratch_service
from slotwise_solver import Scheduler
from slotwise_solver.core.arrays import Floats

SCENARIO, REPORTS = alike(16, {"model": {"kind": "flow"}}, capacity=106)
SECONDS, STOPPED_SECONDS = 60, 20
FILLING_SLOTS, FULL_SLOTS = 15_000, 30_000  # A holder remembers its last 10,000 slots.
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


def holder_growth(attached: Any) -> float:
    """The part by which this process's resident memory grows, once the holder remembers all that it can."""
    paced(attached.report, FILLING_SLOTS)
    before = psutil.Process().memory_info().rss
    paced(attached.report, FULL_SLOTS)
    return psutil.Process().memory_info().rss / before - 1


def check_slots() -> bool:
    spawning = multiprocessing.get_context("spawn")
    with scratch_service() as service, Client(service.url) as client:
        processes = psutil.Process(service.pid).children(recursive=True)
        client.apply(SCENARIO, wait=True)
        with client.attach() as cell:
            (asking := spawning.Process(target=replan, args=[service.url], daemon=True)).start()
            growth = holder_growth(cell)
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
    print(f"The holder's memory grew by {growth:+.1%} in {FULL_SLOTS:,} slots.\n", flush=True)
    return all(met for _, met in rows.values()) and growth <= attached_load.MOST_GROWTH


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=["slots", "service"], help="run only this part")
    parser.add_argument("--other", type=Path, help="another checkout, to run the part `service` on as well")
    arguments = parser.parse_args()
    slots_met = arguments.part == "service" or check_slots()
    service_met = arguments.part == "slots" or attached_load.check(arguments.other)
    return int(not (slots_met and service_met))


if __name__ == "__main__":
    sys.exit(main())
