"""Recorded packets on recorded CQI, with one user in trouble: `make bench NAME=busy_cell ARGS=FOLDER`.

The folder has `packets.csv` (ms, flow, bytes) and `cqi.csv`, with a row for each ms and a column for each of
call1 to call4, stream1 to stream3, background, download, and the spare channel car. Exits with 1 if `auto`
carries under 90% of what the first `qos` does, or has under 95% of a healthy call in time.
"""

import csv
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from slotwise_solver import Scheduler
from slotwise_solver.studies.mac import Source, play

FROM_MS, HEALTHY = 500, ("call1", "call3", "call4")
POLICIES: dict[str, dict[str, Any]] = {
    "`auto`": {},
    "`qos`": {"policy": "qos", "options": {"averaging": 0.001}},
    "`qos`, `power` 2": {"policy": "qos", "options": {"averaging": 0.001, "power": 2}},
    "`qos`, `averaging` 0.01": {"policy": "qos"},
}


def cases(folder: Path) -> Iterator[tuple[str, dict[str, Source], dict[str, int]]]:
    """Each one's name, its flows and their deadlines."""
    table: Any = np.genfromtxt(folder / "cqi.csv", np.int64, delimiter=",", names=True)
    rows = list(csv.DictReader((folder / "packets.csv").read_text().splitlines()))
    flows = {"download": Source(table["download"])}
    for id in sorted({row["flow"] for row in rows}):
        flows[id] = Source(
            table[id], np.array([(r["ms"], r["bytes"]) for r in rows if r["flow"] == id], float)
        )
    calls = {id: 100 for id in flows if "call" in id}
    yield "As recorded", flows, calls
    for name, levels in (("in the car", table["car"]), ("at CQI 1", np.ones(len(table), np.int64))):
        yield f"Call 2 is {name}", flows | {"call2": Source(levels, flows["call2"].packets)}, calls
    yield "The streams have a deadline of 300 ms", flows, calls | {id: 300 for id in flows if "stream" in id}


def figures(flows: dict[str, Source], deadlines: dict[str, int], **cell: Any) -> tuple[float, float, float]:
    """The cell's Mbit/s, and of the healthy calls the least part in time and the median delay in ms."""
    arms = [{"id": id, "model": {"kind": "flow", "deadline_ms": deadlines.get(id)}} for id in flows]
    got = play(Scheduler({"cell": {"capacity": 50, **cell}, "arms": arms}), flows)
    return (
        sum(bearer.rates[FROM_MS:].mean() for bearer in got.values()),
        min(got[id].in_time(FROM_MS) or 0.0 for id in HEALTHY),
        float(np.median(np.concatenate([got[id].settled(FROM_MS) for id in HEALTHY]))),
    )


def main(folder: str) -> int:
    print(f"| Case | {' | '.join(POLICIES)} |\n" + "|---" * (1 + len(POLICIES)) + "|")
    missed = False
    for name, flows, deadlines in cases(Path(folder)):
        ours, qos, *_ = found = [figures(flows, deadlines, **cell) for cell in POLICIES.values()]
        missed |= ours[0] < 0.9 * qos[0] or ours[1] < 0.95
        print(
            f"| {name} | {' | '.join(f'{rate:.1f}, {part:.1%}, {ms:.0f} ms' for rate, part, ms in found)} |"
        )
    return int(missed)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
