"""Serve two of six users in each slot for the most throughput, and give each at least 10% of the slots.

python examples/cqi_shares.py [URL]
python examples/cqi_shares.py in-process
"""

import os
import random
import sys
from typing import Any

URL = sys.argv[1] if sys.argv[1:] else "http://127.0.0.1:8000"
MEAN_CQI = {"ue-1": 13, "ue-2": 12, "ue-3": 10, "ue-4": 8, "ue-5": 5, "ue-6": 3}
random.seed(0)


def connect() -> Any:
    if URL == "in-process":
        from slotwise_solver import Scheduler

        return Scheduler()
    from slotwise_client import Client

    return Client(URL, cell="example-cqi", api_key=os.environ.get("SLOTWISE_API_KEY"))


with connect() as client:
    client.configure(capacity=2)
    client.register(
        {"ids": list(MEAN_CQI), "model": {"kind": "throughput", "rates": "cqi"}, "min_share": 0.1}
    )

    for _ in range(1500):
        # Your controller measures these.
        cqi = {ue: min(max(round(random.gauss(mean, 2)), 0), 15) for ue, mean in MEAN_CQI.items()}
        decision = client.report(cqi)
        # It would now transmit to the users in decision.assignments.

    for arm in client.arms():
        print(f"{arm['id']}: share {arm['share']:.3f}, {arm['mean_reward']:.2f} bits per symbol")
