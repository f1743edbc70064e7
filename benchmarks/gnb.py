"""`slotwise edgeric` against the own schedulers of the real gNB that EDGERIC_GNB names.

The schedulers take turns on each seed's fading. Exits with 1 unless, in the mean, ours on the service has
more throughput and a higher sum of logs than the gNB's scheduler with the best sum of logs, and a GBR for the
fourth user, whose channel is the worst, gets 97% of its rate. Arguments are numbers of users, 4 or 12.
"""

import json
import re
import sys
from contextlib import ExitStack

import numpy as np

from benchmarks import real_gnb
from benchmarks.real_gnb import FIRST_RNTI, GBR_OF_WEAKEST, WEAKEST
from slotwise_service.processes.scratch_service import scratch_service

SEEDS, WARM_UP, SECONDS = (1, 2, 3), 2, 10
STOCK = {  # The policy and its fairness.
    "`qos_sched`, its default fairness of 2": ("qos_sched", 2.0),
    "`qos_sched`, fairness 1": ("qos_sched", 1.0),
    "`pf_sched`": ("pf_sched", 1.0),
}
ALONE, ATTACHED = "`slotwise edgeric`", "`slotwise edgeric --url`"
WITH_GBR = {"The same, with a GBR": None, "With a GBR, and two users a slot": 2}  # the most users in a slot
COLUMNS = "Mbit/s", "Sum of logs", "Least Mbit/s", "Fourth user", "Slots seen, %", "Replies in time, %"


def run(name: str, users: int, seed: int, url: str) -> list[float]:
    """The figures of `COLUMNS`."""
    flags, timely = [], [np.nan]
    policy, fairness = STOCK.get(name, ("pf_sched", 1.0))
    with ExitStack() as stack:
        gnb = stack.enter_context(real_gnb.prepared(users, max_pdschs=WITH_GBR.get(name)))
        if name != ALONE:
            flags += [f"--url={url}", f"--cell={gnb.folder.name}"]
        if name in WITH_GBR:
            arm = {"id": FIRST_RNTI + WEAKEST, "model": {"kind": "flow"}, "min_rate": GBR_OF_WEAKEST[users]}
            scenario = {"cell": {"max_grants": gnb.max_pdschs}, "arms": [arm]}
            (file := gnb.folder / "cell.json").write_text(json.dumps(scenario))
            flags += [f"--scenario={file}"]
        ours = None if name in STOCK else stack.enter_context(gnb.scheduled_by_us(*flags))
        with gnb.running(policy, fairness=fairness, seed=seed):
            gnb.carried(WARM_UP)
            rates, seen = gnb.carried(SECONDS)
        if ours:
            ours.terminate()
            timely = list(map(float, re.findall(r"([\d.]+)% of replies", ours.communicate()[0])))[-SECONDS:]
    return [rates.sum(), np.log(rates).sum(), rates.min(), rates[WEAKEST], 100 * seen, float(np.mean(timely))]


def main(counts: list[int]) -> int:
    if not real_gnb.BINARY:
        sys.exit("set EDGERIC_GNB to the gNB's binary")
    print(f"| Users | Scheduler | {' | '.join(COLUMNS)} |\n" + "|---" * (2 + len(COLUMNS)) + "|")
    names, met = [*STOCK, ALONE, ATTACHED, *WITH_GBR], True
    with scratch_service() as service:
        real_gnb.give_way(service.pid)
        for users in counts or GBR_OF_WEAKEST:
            runs = np.array([[run(name, users, seed, service.url) for name in names] for seed in SEEDS])
            for name, own in zip(names, runs.transpose(1, 2, 0), strict=True):
                entries = (f"{row.mean():.2f} ({row.min():.2f} to {row.max():.2f})" for row in own)
                print(f"| {users} | {name} | {' | '.join(entries)} |", flush=True)
            means, fourth = dict(zip(names, runs.mean(axis=0), strict=True)), COLUMNS.index("Fourth user")
            best = max(STOCK, key=lambda name: means[name][1])
            met &= (means[ATTACHED][:2] > means[best][:2]).all()
            met &= all(means[name][fourth] >= 0.97 * GBR_OF_WEAKEST[users] for name in WITH_GBR)
    return int(not met)


if __name__ == "__main__":
    sys.exit(main(list(map(int, sys.argv[1:]))))
