"""Control loops on a fading channel, with stale reports: `make bench NAME=control_loops`.

Four loops each send 64 bytes every 2 ms, all at once and due in 2 ms, beside four full buffers. The cell has
51 blocks, slots of 0.5 ms and 4 grants. Users are at 10 to 22 dB and 30 Hz, and reports are 2 ms old.
A block fails one time in ten at the SNR that its level needs, and its odds of that fall tenfold with each dB.
Its ack comes after 1 ms, and its packet is then queued again.

The arguments are the first seed and the seconds of a run. Exits with 1 if over 0.02% of the packets are lost,
or ever two in a row.
"""

import sys
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np

from benchmarks.air_3gpp import NEEDED_DB, RATES, cqis_of, faded_db
from slotwise_solver import Scheduler
from slotwise_solver.core.arrays import Bools

RUNS, LOOPS, BYTES, SYMBOLS, SLOT_MS = 5, 4, 64, 132, 0.5
PERIOD, LAG, ACK, SETTLED = 4, 4, 2, 1000  # In slots.
IDS = [f"loop-{n}" for n in range(LOOPS)] + [f"bulk-{n}" for n in range(4)]


def run(seed: int, seconds: float) -> tuple[Bools, float]:
    """Which packets [periods, loops] were lost, and the Mbit/s of the full buffers."""
    random, slots = np.random.default_rng(seed), SETTLED + int(seconds * 1000 / SLOT_MS)
    snrs = np.transpose(
        [faded_db(random, db, slots + LAG, SLOT_MS, 30) for db in random.uniform(10, 22, len(IDS))]
    )
    model = {"kind": "flow", "rates": "cqi-256qam", "symbols": SYMBOLS}
    arms = [{"ids": IDS[:LOOPS], "model": model | {"deadline_ms": 2}}, {"ids": IDS[LOOPS:], "model": model}]
    link = {"lag_ms": LAG * SLOT_MS, "choose_level": True}
    cell = Scheduler(
        {"cell": {"capacity": 51, "slot_ms": SLOT_MS, "max_grants": 4, "link": link}, "arms": arms}
    )

    missing, bulk_bytes = np.full((slots // PERIOD + 1, LOOPS), float(BYTES)), 0.0
    queued, answers = dict[str, float](), defaultdict[int, list[Any]](list)
    for slot, reported in enumerate(cqis_of(snrs[:slots]).tolist()):
        period, feedback = slot // PERIOD, dict[str, Any](slot=slot - ACK, acks={}, delivered={})
        queued = queued if slot % PERIOD else dict.fromkeys(IDS[:LOOPS], float(BYTES))
        for id, size, arrived in answers.pop(slot, []):
            feedback["acks"][id], feedback["delivered"][id] = arrived, size * arrived
            if id in queued and not arrived and (slot - ACK) // PERIOD == period:
                queued[id] += size
        decision = cell.report(
            dict(zip(IDS, reported, strict=True)),
            backlogs=queued,
            delays=dict.fromkeys(queued, slot % PERIOD * SLOT_MS),
            feedback=feedback if feedback["acks"] else None,
        )
        for id, level in (decision.levels or {}).items():
            n, units = IDS.index(id), (decision.grants or {})[id]["default"]
            size = min(units * RATES[level] * SYMBOLS / 8, queued.get(id, np.inf))
            arrived = bool(random.random() > 1 / (1 + 9 * 10 ** (snrs[slot + LAG, n] - NEEDED_DB[level])))
            answers[slot + ACK].append((id, size, arrived))
            if id in queued:
                queued[id] -= size
                missing[period, n] -= size * arrived
            else:
                bulk_bytes += size * arrived * (slot >= SETTLED)
    return missing[SETTLED // PERIOD : slots // PERIOD] > 1e-6, bulk_bytes * 8e-6 / seconds


def main(first: int = 101, seconds: int = 4) -> int:
    with ProcessPoolExecutor() as pool:
        lost, bulk = zip(*pool.map(run, range(first, first + RUNS), [seconds] * RUNS), strict=True)
    part, twice = np.mean(lost), sum((own[1:] & own[:-1]).sum() for own in lost)
    print("| Packets | Lost | Twice in a row | Bulk Mbit/s |\n|---|---|---|---|")
    print(f"| {np.size(lost):,} | {np.sum(lost)}, or {part:.3%} | {twice} | {np.mean(bulk):.2f} |")
    return int(part > 0.0002 or twice > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
