"""A controller that registers nothing. Users come and go, its counter wraps, and its HARQ feedback is late.

python examples/report_only.py [URL]
"""

import os
import random
import sys
import uuid
from collections import deque
from typing import Any

from slotwise_client import Client, Late

URL = sys.argv[1] if sys.argv[1:] else "http://127.0.0.1:8000"
WRAP, HARQ_SLOTS = 256, 4
random.seed(0)

with Client(URL, cell="example-report-only", api_key=os.environ.get("SLOTWISE_API_KEY")) as client:
    user = {"model": {"kind": "throughput", "rates": "cqi"}, "max_wait": 30}
    client.configure(template=user, expire_after=20, slot_modulus=WRAP, bad_entries="skip", fairness=1)

    epoch, skipped = uuid.uuid4().hex, 0  # a new epoch for each start, so the numbering may begin again
    pending: deque[dict[str, Any]] = deque()
    for tti in range(600):
        # Five users at a time. Every 50 slots one leaves and another comes, and now and then a CQI is
        # garbage.
        cqi = {f"rnti-{n}": random.gauss(8, 2) for n in range(tti // 50, tti // 50 + 5)}
        if tti % 100 == 99:
            cqi[random.choice(list(cqi))] = 1835
        due = [pending.popleft()] if len(pending) >= HARQ_SLOTS else []
        try:
            decision = client.report(cqi, slot=tti % WRAP, epoch=epoch, feedback=due, deadline=30)
        except Late:
            continue  # your own scheduler fills this slot
        skipped += len(decision.skipped or ())
        failed = {ue: 0 for ue in decision.assignments if random.random() < 0.1}
        pending.append({"slot": decision.slot, "rewards": failed})

    print(f"{skipped} entries were skipped; the cell now has", *(arm["id"] for arm in client.arms()))
