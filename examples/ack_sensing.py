"""Transmit on channels whose state shows only in acknowledgements, with 4 W to spend in each slot.

python examples/ack_sensing.py [URL]
"""

import os
import random
import sys

from slotwise_client import Client

URL = sys.argv[1] if sys.argv[1:] else "http://127.0.0.1:8000"
WATTS = {"ch-1": 1, "ch-2": 1, "ch-3": 2, "ch-4": 2, "ch-5": 2, "ch-6": 3}
FADE, RECOVER, SLOTS = 0.1, 0.1, 1000  # so each channel is good half of the time
random.seed(0)

with Client(URL, cell="example-acks", api_key=os.environ.get("SLOTWISE_API_KEY")) as client:
    client.configure(weight_budget=4)
    model = {"kind": "channel", "p_good_to_bad": FADE, "p_bad_to_good": RECOVER}
    client.register(
        [{"id": name, "model": model, "weight": watts} for name, watts in WATTS.items()], wait=True
    )

    good = dict.fromkeys(WATTS, True)  # the service never sees this
    acks: dict[str, bool] = {}
    sent = delivered = peak = 0
    for _ in range(SLOTS):
        used = client.report(acks=acks).assignments  # the acks are those of the slot before
        acks = {name: good[name] for name in used}
        sent, delivered = sent + len(acks), delivered + sum(acks.values())
        peak = max(peak, sum(WATTS[name] for name in used))
        good = {name: random.random() < (1 - FADE if now else RECOVER) for name, now in good.items()}

    print(f"delivered {delivered / sent:.2f} of the packets, against 0.50 by chance; peak power {peak} W")
