"""`slotwise edgeric` against the stock scheduler of the real gNB that EDGERIC_GNB names.

The schedulers take turns on each seed's fading. Exits with 1 unless, in the mean, ours on the service has
at least the throughput and a higher sum of logs than the stock one at the setting with the best sum of logs.
Arguments are the numbers of users, by default 4 and 12.
"""

import re
import sys
from contextlib import ExitStack

import numpy as np

from benchmarks import real_gnb
from slotwise_service.processes.scratch_service import scratch_service

SEEDS, WARM_UP, SECONDS = (1, 2, 3), 3, 12
STOCK = {"`qos_sched`, its default fairness of 2": 2.0, "`qos_sched`, fairness 1": 1.0}
ALONE, ATTACHED = "`slotwise edgeric`", "`slotwise edgeric --url`"


def run(name: str, users: int, seed: int, url: str) -> list[float]:
    """Mbit/s, the sum of logs, the least Mbit/s, and the parts of slots seen and of replies in time."""
    flags, timely = [f"--url={url}", f"--cell=gnb-{users}-{seed}"] * (name == ATTACHED), [np.nan]
    with ExitStack() as stack:
        gnb = stack.enter_context(real_gnb.prepared(users))
        ours = None if name in STOCK else stack.enter_context(gnb.scheduled_by_us(*flags))
        with gnb.running("pf_sched" if ours else "qos_sched", fairness=STOCK.get(name, 1), seed=seed):
            gnb.carried(WARM_UP)
            rates, seen = gnb.carried(SECONDS)
        if ours:
            ours.terminate()
            timely = list(map(float, re.findall(r"([\d.]+)% of replies", ours.communicate()[0])))[-SECONDS:]
    return [rates.sum(), np.log(rates).sum(), rates.min(), 100 * seen, float(np.mean(timely))]


def main(counts: list[int]) -> int:
    if not real_gnb.BINARY:
        sys.exit("set EDGERIC_GNB to the gNB's binary")
    print("| Users | Scheduler | Mbit/s | Sum of logs | Weakest user | Slots seen, % | Replies in time, % |")
    print("|---" * 7 + "|")
    names, met = [*STOCK, ALONE, ATTACHED], True
    with scratch_service() as service:
        real_gnb.give_way(service.pid)
        for users in counts or (4, 12):
            runs = np.array([[run(name, users, seed, service.url) for name in names] for seed in SEEDS])
            for name, own in zip(names, runs.transpose(1, 2, 0), strict=True):
                entries = (f"{row.mean():.2f} ({row.min():.2f} to {row.max():.2f})" for row in own)
                print(f"| {users} | {name} | {' | '.join(entries)} |", flush=True)
            *stock, _, ours = runs.mean(axis=0)[:, :2]
            met &= (ours > max(stock, key=lambda own: own[1])).all()
    return int(not met)


if __name__ == "__main__":
    sys.exit(main(list(map(int, sys.argv[1:]))))
